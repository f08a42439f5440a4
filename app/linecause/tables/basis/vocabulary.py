"""The words by which plants name their columns and mark their values."""

import re
import unicodedata
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ").casefold() for word in text.split())


def tidy(text: str) -> str:
    """Without stray or invisible characters."""
    if text.isascii() and text.isprintable():
        return " ".join(text.split())
    text = unicodedata.normalize("NFC", text)
    return " ".join(re.sub(r"[\ufeff\u200b\u200e\u200f\x00]|\x1b\[[\d;]*m", "", text).split())


def fold(text: str) -> str:
    """What two spellings of one name have in common."""
    return tidy(text).casefold()


def bare(name: str) -> str:
    """Looser than `fold`: also without a unit, an upper header or underscores."""
    return fold(split_unit(name)[0].rpartition(" | ")[2].replace("_", " "))


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """`CoilID_2` is coil, id, 2. Units in brackets and the upper of two headers are left out."""
    name = split_unit(name)[0].rpartition(" | ")[2]
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


def split_unit(name: str) -> tuple[str, str | None]:
    """`force [kN]` is force in kN."""
    found = re.fullmatch(r"(.*\S)\s*[\[(]([^\[\]()]{1,20})[\])]", name)
    if found and ((is_unit(found[2]) and found[2] != "1") or not re.search(r"^\d|\d$", found[2])):
        return found[1], found[2].strip()
    return name, None


def is_unit(text: str) -> bool:
    unit = fold(text).strip("[]() ")
    parts = re.split(r"[/·*]", re.sub(r"(?<=m)\^?[23²³]", "", unit))
    return unit in _UNITS or (len(parts) <= 3 and all(part in _UNITS for part in parts))


def _made_of(name: str, nouns: frozenset[str]) -> bool:
    """One of the nouns, perhaps with `id`, `no` or the like, and nothing else."""
    parts = [word.removesuffix("id") if word[:-2] in nouns else word for word in words(name)]
    return any(w in nouns for w in parts) and all(w in nouns or w in _TAGS for w in parts)


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    return any(word in vocabulary or word.removesuffix("s") in vocabulary for word in words(name))


def is_product(name: str) -> bool:
    return _made_of(name, _PRODUCTS) and words(name) != ("unit",)


def is_id(name: str) -> bool:
    return is_product(name) or (bool(words(name)) and words(name)[-1] in _IDS)


def is_index(name: str) -> bool:
    unnamed = re.fullmatch(
        r"column 1|unnamed: ?\d+|#|level_0|__index_level_\d+__|row[ ._]?names?", fold(name)
    )
    return bool(unnamed) or _made_of(name, _INDEXES) or words(name) in (("no",), ("nr",))


def is_run(name: str) -> bool:
    """`Run`, or `Trial no`: the number of a run, which need not tell when it was made."""
    return _made_of(name, _RUNS)


def is_run_order(name: str) -> bool:
    return _RUN_ORDER.fullmatch(_letters(name)) is not None


def is_standard_order(name: str) -> bool:
    """The place of a run in the textbook's table of its design."""
    return _STANDARD_ORDER.fullmatch(_letters(name)) is not None


def _letters(name: str) -> str:
    return "".join(words(name))


def is_lot(name: str) -> bool:
    return _made_of(name, _LOTS)


def is_stage(name: str) -> bool:
    return _made_of(name, STAGES)


def is_tag(name: str) -> bool:
    return _made_of(name, TAGS)


def is_value(name: str) -> bool:
    return _made_of(name, _VALUES)


def is_unit_column(name: str) -> bool:
    return words(name) in (("unit",), ("units",), ("uom",), ("einheit",))


def is_time(name: str) -> bool:
    parts = set(words(name))
    return bool(parts & _TIMES) and parts <= _TIMES | _TIME_QUALIFIERS | _PRODUCTS


def is_quality(name: str) -> bool:
    return _made_of(name, _QUALITIES)


def names_a_code(name: str) -> bool:
    """Whether whole numbers under this name would tell which, and not how much."""
    parts = [word for word in words(name) if not word.isdigit()]
    return bool(parts) and (parts[-1] in _CODED or is_id(name)) and not split_unit(name)[1]


def is_trials(name: str) -> bool:
    counts = mentions(name, _TRIALS) and not {"by", "id", "at", "on", "date"} & set(words(name))
    return counts or words(name) == ("sample", "size")


_TAGS = _set("id no nr num number name code key label")
_IDS = _set("id no nr number serial barcode uuid guid key")
_PRODUCTS = _set(
    "product coil strip slab billet wafer part piece serial sn run unit item panel board plate "
    "casting bloom workpiece specimen vin barcode produkt teil"
)
_RUNS = _set("run trial experiment exp test versuch lauf essai corrida ensayo")
_ORDER = "(order|ord|sequence|seq|reihenfolge|rfolge?|orden|ordre|ordem|ordine)"
_RUN = (
    f"(({'|'.join(sorted(_RUNS))})s?|testing|experimental|time|production|random|randomi[sz]ed|"
    "rand|actual|durchlauf|dlauf|ejecución|ensaio)"
)
_RUN_ORDER = re.compile(
    rf"{_RUN}*{_ORDER}|{_RUN}+{_ORDER}(no|nr|number)|{_ORDER}(of|de|des|d)?{_RUN}"
)
_STANDARD = "(std|stand|standard|yates|est|estándar)"
_STANDARD_ORDER = re.compile(rf"(runno(in)?)?{_STANDARD}(run)?({_ORDER}|rp)|{_ORDER}{_STANDARD}")
_INDEXES = _set("index idx row record seq sequence counter obs observation sample")
_LOTS = _set("lot heat batch melt cast campaign charge schmelze los group")
_CODED = _set(
    "shift crew operator tool machine line supplier recipe grade type code cavity mould mold die "
    "slot chamber station product lot batch model program fixture nest spindle vendor block blocks "
    "group treatment trt method variety brand formulation lab laboratory"
)
_VALUES = _set("value val reading measurement measured wert messwert valeur valor")
_TIMES = _set(
    "time timestamp date datetime ts produced made rolled created elapsed datum zeit uhrzeit "
    "zeitstempel fecha hora heure"
)
_TIME_QUALIFIERS = _set(
    "at on of day utc local stamp start end finish production prod process rolling event s sec "
    "seconds ms min unix epoch sample"
)
_TRIALS = _set("trials inspected tested checked")
_QUALITIES = _set(
    "quality y outcome result defect defects defective pass fail passed failed ok nok reject "
    "rejects rejected scrap yield response verdict qc qualität qualitaet ergebnis calidad qualité"
)
_UNITS = _set(
    "% ‰ - ° °c °f ºc degc degf deg deg_c deg_f c f k m mm cm µm μm um nm km in inch ft mil kg g "
    "mg t lb lbs s sec ms min h hr n kn mn knm pa kpa mpa gpa hpa bar mbar psi torr mtorr v kv mv "
    "a ka ma w kw mw kwh j kj hz khz rpm l ml gpm lpm sccm slm ppm ppb mol ohm db rad pcs ph 1 "
    "unit units none text wt% %rh"
)

STAGES = _set(
    "stage step station phase zone stand chamber operation oper op process section stufe schritt "
    "etapa étape"
)
TAGS = _set("variable var tag tagname sensor parameter param signal channel metric feature")
MEASURES = _set(
    "temp temperature force press pressure speed flow gap tension torque power current voltage "
    "load level thickness width humidity vibration rate time duration tmax tin tout"
)
"""Words that mark the variable in a header, as against the stage."""
SETTINGS = MEASURES - {"width", "thickness", "rate", "level"}
"""What a line is run at, as against what a product comes out with."""
AMOUNTS = MEASURES | _set(
    "dose concentration conc ph amount percent weight length distance depth angle wear age life "
    "count cycle shot stroke hour usage"
)
"""What is a reading even in whole numbers that rise step by step."""
STREAMS = _set("concentrate tailing product output outlet effluent distillate residue slag sample")
"""What leaves a process and is assayed for several things."""
STATISTICS = _set(
    "av avg ave average mean median min max minimum maximum std sd stdev rsd range total sum"
)
CONDITIONS = _set(
    "ambient outside outdoor room weather humidity shift crew operator tool machine line supplier "
    "recipe grade season entry incoming input inlet initial raw feed setpoint sp nominal aim "
    "ordered upstream before pre"
)
"""Words for what is fixed before a product is made, and so cannot be an outcome."""
SET_POINTS = _set(
    "sp setpoint setpt set setting target tgt aim nominal spec limit lsl usl plan planned soll "
    "sollwert consigne cible consigna objetivo"
)
"""Words for what was asked of the line, as against what came of it."""
PREDICTIONS = _set(
    "pred predicted prediction forecast estimate estimated expected fitted yhat prognose "
    "vorhersage prévision prédiction predicción"
)
VERDICTS = _set(
    "quality pred predicted prediction defect defective scrap reject rejected nok yield verdict"
)
"""Words for quality itself, which are no process variable even where each stage has one."""
OUTCOMES = VERDICTS | _set(
    "forecast estimate estimated fitted yhat rework fail failed failure outcome result "
    "disposition inspection qc lab final tensile elongation hardness roughness purity complaint"
)
GOOD = _set(
    "ok okay good pass passed accept accepted conforming conform normal prime in_spec io i.o. "
    "i.o gut bon success go approved no_defect"
)
BAD = _set(
    "nok not_ok n.ok ng bad fail failed failure reject rejected defect defective scrap nio n.i.o. "
    "n.i.o nonconforming non-conforming out_of_spec abnormal faulty schlecht ko no_go no-go nogo"
)
TRUE = _set("true yes y on open wahr ja vrai oui")
FALSE = _set("false no n off closed falsch nein faux non")
BLANKS = _set(
    "- -- --- – — . ? * n/a n.a. n.a na nan -nan nat null (null) <null> <na> \\n nil missing "
    "unknown undefined no_data nodata no_value not_available not_measured not_tested untested "
    "not_inspected pending waiting tbd n/d nd n.d. n.d n.n. n.b. k.a. "
    "#n/a #n/a_n/a #na #nv #value! #div/0! #ref! "
    "#num! #name? #null! #wert! #zahl! 1.#inf -1.#inf 1.#qnan -1.#ind #spill! #calc! #field! "
    "#blocked! #connect! #busy! #unknown! #getting_data #python! #überlauf! #kalk! #bezug!"
) | {""}
"""What means "no value" in any column."""
MARKERS = BLANKS | _set(
    "none inf -inf +inf infinity -infinity ∞ bad bad_input bad_data bad_value bad_quality "
    "bad_total i/o_timeout io_timeout timeout comm_fail comm_failure calc_failed calc_off "
    "scan_off scan_timeout shutdown intf_shut pt_created configure not_connect not_connected "
    "no_sample no_result no_good_data arc_off-line out_of_serv out_of_service over_range "
    "under_range overrange underrange overflow invalid invalid_data error err failed fault "
    "offline unit_down uncertain questionable equip_fail"
)
"""What historians write in place of a number."""
# Without the abbreviations that may be the id of a product.
TOTALS = STATISTICS - {"av", "ave", "sd", "rsd", "range"} | _set(
    "totals grand_total subtotal std_dev count summe gesamt mittelwert"
)
