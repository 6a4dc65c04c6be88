from my_filter import MyFilter

from filterbench import Guest
from filterbench.testing import acceptance_tests, conformance_tests

test_conformance = conformance_tests(MyFilter)
test_claims = acceptance_tests(
    "standard-lorenz96", only=["enkf-40"], filters=Guest(MyFilter, replaces="enkf-40")
)
