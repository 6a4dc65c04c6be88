import pytest

import filterbench


@pytest.mark.parametrize("metrics", [3, [None], {"worst": max}])
def test_what_is_no_metric_is_refused_before_the_run(metrics):
    with pytest.raises(filterbench.InputError, match="give functions, or the names"):
        filterbench.run("standard-lorenz63", only=["etkf-10"], metrics=metrics)
