"""Every shipped experiment that is not tagged slow, claim by claim."""

from filterbench.testing import acceptance_tests

test_papers = acceptance_tests("pham", "trevisan", "amezcua", "tran-", "hoang-vehicle")
test_standard = acceptance_tests("standard")
test_problems = acceptance_tests("problem")
