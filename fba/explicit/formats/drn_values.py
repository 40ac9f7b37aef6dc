"""The values of variables in DRN, which are comments under the states: //[!b & x=3]."""

import re
from array import array
from dataclasses import replace

import numpy as np

from fba.explicit.formats.model import Model, with_variables

_ITEM = re.compile(r"(!?)\s*([^\W\d][\w.]*)?(?:\s*=\s*(\S.*))?")
_INTEGER = re.compile(r"-?[0-9]{1,18}")

_Item = tuple[str, type | None, int]  # a name, if it is told; a type, if it can be read; a value


def _item(text: str) -> _Item:
    """Storm writes a boolean that is true as nothing at all, so only its place tells its name."""
    found = _ITEM.fullmatch(text.strip())
    if not found:
        return "", None, 0
    negated, name, value = found[1], found[2] or "", found[3]
    if value is None:
        return name, bool, int(not negated)
    if name and not negated and value in ("true", "false"):
        return name, bool, int(value == "true")
    if name and not negated and _INTEGER.fullmatch(value):
        return name, int, int(value)
    return name, None, 0


class Values:
    def __init__(self) -> None:
        self._states, self._regular = 0, True
        self._items: list[dict[str, _Item]] = []  # for each place, the texts that were met
        self._values = array("q")

    def add(self, state: int, comment: str) -> None:
        """Take a comment that follows this state's line. Any but values is passed over."""
        comment = comment.strip()
        if not (comment.startswith("[") and comment.endswith("]")):
            return
        texts = comment[1:-1].split("&" if "&" in comment else ",")
        self._items = self._items or [{} for _ in texts]
        if state != self._states or len(texts) != len(self._items):
            self._regular = False
            return
        self._states += 1
        for text, met in zip(texts, self._items, strict=True):
            if text not in met:
                met[text] = _item(text)
            self._values.append(met[text][2])

    def given_to(self, model: Model) -> Model:
        if not self._items:
            return model
        if not self._regular or self._states != model.states:
            return replace(model, has_unread_variables=True)
        names = [{name for name, _, _ in met.values() if name} for met in self._items]
        kinds, places = dict[str, type](), list[int]()
        for place, (own, met) in enumerate(zip(names, self._items, strict=True)):
            kind, *others = {kind for _, kind, _ in met.values()}
            if kind and not others and len(own) == 1 and sum(own <= n for n in names) == 1:
                kinds[min(own)] = kind
                places.append(place)
        table = np.frombuffer(self._values, np.int64).reshape(model.states, -1)
        unread = len(places) < len(names)
        return with_variables(model, kinds, lambda at: table[:, places[at]].copy(), unread=unread)
