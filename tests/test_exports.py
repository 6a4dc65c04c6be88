import ast
from pathlib import Path

import filterbench


def test_type_checkers_see_exactly_the_objects_that_the_package_exports():
    tree = ast.parse(Path(filterbench.__file__).read_text("utf-8"))
    [for_type_checkers] = [node for node in tree.body if isinstance(node, ast.If)]
    typed = {}
    exec(compile(ast.Module(for_type_checkers.body, []), "exports", "exec"), {}, typed)
    assert typed == {name: getattr(filterbench, name) for name in filterbench.__all__}
