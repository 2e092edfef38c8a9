import subprocess
import sys

SCRIPT = """
import os
from wayside_agent.stages.classify.body import SHIPPED_MODEL, BodyModel
BodyModel(SHIPPED_MODEL)
print(os.environ["ORT_DISABLE_TELEMETRY"])
"""


def test_loading_the_model_switches_off_onnxruntimes_telemetry_and_leaves_no_device_id(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], env={"HOME": str(tmp_path)}, capture_output=True, text=True)
    assert (done.stdout, done.stderr, list(tmp_path.iterdir())) == ("1\n", "", [])
