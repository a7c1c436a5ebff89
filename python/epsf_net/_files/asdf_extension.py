"""ePSFs in ASDF files. asdf finds this module by an entry point, so nothing here imports asdf.

A node holds the settings and arrays of epsf-net's own format, and must also open for ever.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from astropy.modeling import Model

from epsf_net._base import photutils_versions
from epsf_net._base.types import TabulatedPSF
from epsf_net._files import own
from epsf_net._models.native_image import NativeImagePSF

# The tag's version is that of the node's outline. `format_version` is that of its contents.
_TAG = "asdf://epsf-net/tags/epsf-1.0.0"

# A mapping in an ASDF tree.
_Node: TypeAlias = dict[str, Any]


class EpsfConverter:
    """It has the interface of `asdf.extension.Converter`."""

    tags = (_TAG,)

    @property
    def types(self) -> list[type[Model]]:
        """photutils' own models are left to it, in the versions that can save them."""
        if photutils_versions.saves_to_asdf():
            return [each for each in own.MODEL_CLASSES if issubclass(each, NativeImagePSF)]
        return [*own.MODEL_CLASSES]

    def to_yaml_tree(self, model: Model, tag: str, ctx: Any) -> _Node:
        settings, arrays = own.take_apart(model)
        node = {"format_version": own.VERSION, "settings": settings, "arrays": arrays}
        if model.has_user_bounding_box:
            node["bounding_box"] = np.array(model.bounding_box.bounding_box()).tolist()
        return node

    def from_yaml_tree(self, node: _Node, tag: str, ctx: Any) -> TabulatedPSF:
        try:
            own.check_version(node["format_version"])
        except ValueError as error:
            raise ValueError(f"Cannot read an ePSF from this ASDF file: {error}.") from None
        # The arrays are copied, so that the model outlives the open file.
        arrays = {name: np.array(array, dtype=float) for name, array in node["arrays"].items()}
        model: Model = own.put_together(node["settings"], arrays)
        if "bounding_box" in node:
            model.bounding_box = tuple(map(tuple, node["bounding_box"]))
        restored: TabulatedPSF = model
        return restored


class EpsfExtension:
    """It has the interface of `asdf.extension.Extension`."""

    extension_uri = "asdf://epsf-net/extensions/epsf-1.0.0"
    tags = (_TAG,)
    converters = (EpsfConverter(),)


def extensions() -> list[EpsfExtension]:
    return [EpsfExtension()]
