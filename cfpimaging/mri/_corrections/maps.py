"""The coil maps, and a second set of them where the object folds over."""

from typing import Any

from ...pipeline import Correction, Option
from .._maps import checked_sets, estimated_maps
from .._model import Model


class MapSets(Correction):
    _option = Option(
        "map_sets",
        None,
        "1 or 2, optional",
        "How many sets of coil maps to use. By default a second is added if one cannot explain the data, as "
        "when the object folds over; and if the centre of k-space misses the signal, the maps come from the "
        "whole coil images. 1 switches both off.",
        lambda sets, name: checked_sets(sets),
        "--map-sets 1|2",
        "of coil maps; a second explains what folds over",
    )

    def estimate(self, model: Model) -> dict[str, Any]:
        maps, notes = model.maps, dict[str, Any]()
        if maps is None:
            maps = model.unwhitened(estimated_maps(model.scan, model.options["map_sets"], notes))
        kept = maps if model.is_ours else maps[:1]
        return {"maps": kept, "notes": notes, "is_cut": len(kept) < len(maps)}

    def apply(self, model: Model, finding: dict[str, Any]) -> Model:
        return model._but(maps=finding["maps"])

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return dict(finding["notes"]) | ({self.key: len(finding["maps"])} if len(finding["maps"]) > 1 else {})

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        advice = (
            "There is a second set of coil maps, as when the object folds over, but it is used only without "
            "constraints and without a prior of your own. That may blur the whole image."
        )
        return {"fold": advice} if finding["is_cut"] else {}
