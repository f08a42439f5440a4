import pytest

from linecause import tables


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("Width_Setpoint", lambda k: 24 + k % 2),
        ("aim width", lambda k: 24 + k % 2),
        ("hardness_pred", lambda k: k % 7),
        ("predicted defects", lambda k: k % 7),
        ("revision", lambda k: 3),
        ("ticket", lambda k: 500 + k),
        ("remark", lambda k: f"checked by shift {k} lead"),
    ],
)
def test_the_suggested_quality_is_a_result(name, value):
    rows = "".join(f"{k * 7 % 11}.5,{20 + k % 9}.25,{value(k)}\n" for k in range(40))
    with pytest.raises(tables.TableError) as refusal:
        tables.read_file(f"temp,width,{name}\n{rows}".encode())
    assert refusal.value.layout["quality"] == "width"
