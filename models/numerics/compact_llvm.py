"""Numba's compiler, with LLVM told to optimise each function for size.

Otherwise LLVM makes several vectorised and unrolled copies of every loop, and works through them
again in each caller.
"""

from typing import Any

from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "filterbench_compact_lowering"
    lowering_class = _Lower


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is NativeLowering else step, label) for step, label in manager.passes
        ]
        manager.finalize()
        return [manager]
