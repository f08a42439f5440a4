"""Whether a higher quality is worse or better, where its name tells."""

import re
import unicodedata
from typing import Literal

import numpy as np

from linecause.engine.schema.products import Floats
from linecause.tables.basis import vocabulary as vocab

Direction = Literal["worse", "better"] | None

MOST_CODES = 10
_LARGEST_CODE = 10
_MOSTLY_ZERO = 0.25
"""A `quality` that is 0 in more products than this counts defects: no purity or score does so."""

_GOOD_FLAGS = frozenset({"ok", "good", "pass", "passed", "accepted", "conforming", "yield"})
_BAD_FLAGS = vocab.BAD | {"defects", "rejects", "not", "fault", "flaw", "crack", "rework"}


def _any_of(text: str) -> re.Pattern[str]:
    """Words without accents. A `*` stands for the rest of a word, or of a German compound."""
    forms = (word.replace("*", "[a-z]*") for word in text.split())
    return re.compile(rf"\b({'|'.join(forms)})(s|es)?\b")


_MERITS = _any_of(
    "quality purity strength yield efficiency conversion recovery selectivity accuracy uniformity "
    "durability reliability toughness adhesion lifetime uts oee fpy "
    "*qualitat *qualitaet *reinheit *festigkeit *ausbeute wirkungsgrad *effizienz lebensdauer "
    "qualite purete rendement efficacite calidad pureza rendimiento eficiencia recuperacion"
)
_LOSSES = _any_of(
    "impurity impurities contamina* waste porosity roughness error loss deviation void inclusion "
    "scratch blister burr warpage distortion runout wear corrosion leak leakage complaint issue "
    "problem breakage downtime dppm dpmo nonconform* inefficiency "
    "verunreinigung* ausschuss* *porositat *porositaet *rauheit *rauigkeit rautiefe *fehler "
    "fehlerquote fehlerrate fehleranteil *verlust *verluste *abweichung *verschleiss *mangel "
    "impurete rebut dechet porosite rugosite erreur perte defaut ecart usure "
    "impureza desperdicio merma rechazo porosidad rugosidad perdida defecto desviacion desgaste"
)
_NEGATIONS = _any_of(
    "non not off poor low lack drop decrease reduction variation variability variance spread std "
    "sd stdev rsd cv nicht streuung mauvaise mala baja"
)
_ABSENCES = _any_of("free without non not reduction removal resistance frei ohne sans sin")
"""Beside a loss, these turn it round or leave it in doubt: `defect-free`, `wear resistance`."""
_NO_BEST_END = _any_of(
    "width thickness length height depth diameter radius gap size weight mass angle position "
    "temp temperature pressure force speed time cost class grade code rank category type "
    "*breite *dicke *lange *laenge *hohe *hoehe *durchmesser *gewicht *klasse largeur epaisseur "
    "longueur hauteur diametre poids classe ancho espesor longitud altura diametro peso clase"
)
"""Dimensions and settings, which are best at a target, and classes, of which 1 may be the best."""


def direction(values: Floats, name: str) -> Direction:
    """What a higher number means, where the name or the values say."""
    levels = np.unique(values[~np.isnan(values)])
    if are_codes(levels):
        return flag_direction(name) or ("worse" if is_binary(values) else None)
    return _measured_direction(values[~np.isnan(values)], name)


def flag_direction(name: str) -> Direction:
    """Of a flag, a code or a count. Here `quality` tells nothing: its 1 is often a defect."""
    if vocab.mentions(name, _BAD_FLAGS):
        return "worse"
    return "better" if vocab.mentions(name, _GOOD_FLAGS) else None


def is_binary(values: Floats) -> bool:
    return np.array_equal(np.unique(values[~np.isnan(values)]), [0, 1])


def are_codes(levels: Floats) -> bool:
    """Whether these distinct values are few, small and whole, and so may stand for classes."""
    whole = (levels == np.round(levels)).all() and (np.abs(levels) <= _LARGEST_CODE).all()
    return bool(whole and len(levels) <= MOST_CODES)


def _measured_direction(values: Floats, name: str) -> Direction:
    spoken = unicodedata.normalize("NFKD", " ".join(vocab.words(name)))
    spoken = spoken.encode("ascii", "ignore").decode()
    as_flag = flag_direction(name)
    names_defect = vocab.mentions(name, _BAD_FLAGS - {"not"})
    if names_defect or _LOSSES.search(spoken):
        # An error of either sign is best at 0, and not at its lowest.
        is_signed = values.min() < 0 and not names_defect
        return None if is_signed or _ABSENCES.search(spoken) else "worse"
    if _NO_BEST_END.search(spoken):
        return None
    if not (as_flag or _MERITS.search(spoken)):
        return None
    if _NEGATIONS.search(spoken):
        return "worse"
    if as_flag:
        return as_flag
    has_two_values = len(np.unique(values)) <= 2
    return None if has_two_values or (values == 0).mean() > _MOSTLY_ZERO else "better"
