"""Where the classes are now that released pickles name by another private module.

A pickle names each class by its module. When a class that users can pickle is moved or renamed,
add its old place here.
"""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

# Each old name and its new one, both within the package.
_MOVED = {
    "_comparison.Comparison": "_diagnostics.side_by_side.Comparison",
    "_distortion.Distortion": "_models.distortion.Distortion",
    "_solved_model.SolvedImagePSF": "_models.solved.SolvedImagePSF",
    "_validation.PhaseErrors": "_diagnostics.phase_errors.PhaseErrors",
    "_validation.PhaseMap": "_diagnostics.phase_errors.PhaseMap",
    "_validation.Validation": "_diagnostics.phase_errors.Validation",
    "_varying_model.VaryingImagePSF": "_models.varying.VaryingImagePSF",
    "frames._held_out.HeldOut": "frames._epsf.held_out.HeldOut",
    "frames._store.Store": "frames._run.store.Store",
}


def register() -> None:
    """Make each old module importable, with the classes that it had."""
    for old, new in _MOVED.items():
        old_module, _, old_name = f"epsf_net.{old}".rpartition(".")
        new_module, _, new_name = f"epsf_net.{new}".rpartition(".")
        module = sys.modules.setdefault(old_module, ModuleType(old_module))
        setattr(module, old_name, getattr(importlib.import_module(new_module), new_name))
