"""Run a body-type model: ONNX, from signatures of 50 points between 0 and 1 to a score for each label."""

import json
import os
from pathlib import Path

import numpy as np

from wayside.errors import WaysideError, refuse_newer
from wayside.formats.records import SIGNATURE_POINTS

MODEL_VERSION = 1
SHIPPED_MODEL = Path(__file__).with_name("emulated-bodies.onnx")
# A label such as fhwa-9 is an FHWA class, not a body.
FHWA_PREFIX = "fhwa-"


class BodyModel:
    def __init__(self, path: Path) -> None:
        """Raises WaysideError if the model cannot be run here."""
        # Or onnxruntime gives the controller an id and reports to its maker, over the site's link. It reads this once.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        try:
            import onnxruntime
        except (ImportError, OSError):
            raise WaysideError("onnxruntime is not installed") from None
        options = onnxruntime.SessionOptions()
        # A model this small gains nothing from threads, arenas or rewriting, and each costs memory.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena, options.log_severity_level = False, 4
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        try:
            self._session = onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
            notes = self._session.get_modelmeta().custom_metadata_map
            version, self.trained_on = int(notes["version"]), str(notes["trained_on"])
            self._labels = [str(each) for each in json.loads(notes["labels"])]
            outputs = self._session.run(None, {"signature": np.zeros((1, SIGNATURE_POINTS), np.float32)})
        except OSError as error:
            raise WaysideError(f"cannot be read: {error.strerror}", path) from None
        except Exception:  # onnxruntime's errors share no narrower base
            raise WaysideError("is not a model made by wayside train", path) from None
        refuse_newer("body model", version, MODEL_VERSION, path)
        if outputs[0].size != len(self._labels):
            raise WaysideError("does not give one score for each of its labels", path)
        self.gives_classes = all(
            each.removeprefix(FHWA_PREFIX).isdecimal() and FHWA_PREFIX in each for each in self._labels
        )

    def label(self, signature: bytes) -> str:
        points = np.frombuffer(signature, np.uint8)[None] / np.float32(255)
        return self._labels[int(self._session.run(None, {"signature": points})[0].argmax())]
