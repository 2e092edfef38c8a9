import pytest
from hypothesis import HealthCheck, settings

import wayside.cli  # noqa: F401  (limits NumPy to one thread, as the command does)
from support.rig import Rig

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture(params=["embedded", "mosquitto"])
def any_broker(request, rig):
    return rig.broker(request.param)
