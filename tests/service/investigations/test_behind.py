import csv
import io

import polars as pl

from tests.small_line import accepted, refused
from tests.tooled_line import FORCE, as_file, frame, upload_frame


def address(path, result, column):
    number = [finding["columns"][0] for finding in result["findings"]].index(column)
    return f"{path}/findings/{number}/products"


def everything(client, url, **query):
    items = []
    while True:
        page = accepted(client.get(url, params=query | {"limit": 40}))
        items += page["items"]
        if page["next_cursor"] is None:
            assert page["total"] == len(items)
            return items
        query["cursor"] = page["next_cursor"]


def test_the_products_behind_a_finding_are_listed_also_before_their_inspection(client, fitted):
    waits = pl.when(pl.int_range(pl.len()) < 380).then("wear")
    table = frame().with_columns(wear=waits).with_row_index("row", 1)
    dataset_id = upload_frame(client, table.drop("row"))
    path, result = fitted(dataset_id, question={"keep": {"tool": ["T1", "T2", "T3"]}})
    url, behind = address(path, result, "tool"), table.filter(tool="T3")
    assert behind["wear"].has_nulls()
    assert everything(client, url) == [
        {"row": row, "id": name, "time": f"{time.isoformat()}Z", "group": None, "quality": wear}
        | {"readings": {"tool": "T3"}}
        for row, name, time, wear in behind["row", "id", "time", "wear"].rows()
    ]
    high = table.filter(pl.col(FORCE) > 801, pl.col("tool") != "T4")
    assert [p["id"] for p in everything(client, address(path, result, FORCE))] == list(high["id"])

    later = frame(50, first=400)
    accepted(client.post(f"/v1/datasets/{dataset_id}/products", files=as_file(later)))
    assert len(everything(client, url)) == len(behind)
    assert len(everything(client, url, dataset_version=2)) == len(behind) + sum(
        later["tool"] == "T3"
    )
    assert refused(client.get(url, params={"dataset_version": 3})) == (422, "unknown_version")
    assert refused(client.get(f"{path}/findings/9/products")) == (404, "finding_not_found")


def test_the_export_holds_them_all_and_keeps_text_as_text(client, fitted):
    table = frame().with_columns(id="=" + pl.col("id"))
    path, result = fitted(upload_frame(client, table))
    reply = client.get(address(path, result, FORCE) + ".csv")
    header, *rows = csv.reader(io.StringIO(reply.content.decode("utf-8-sig")))
    assert header == ["row", "id", "time", "wear", FORCE]
    expected = table.filter(pl.col(FORCE) > 801)["id", FORCE].rows()
    assert [(row[1], float(row[4])) for row in rows] == [(f"'{i}", v) for i, v in expected]


def test_the_products_behind_an_episode_are_those_of_its_stretch(client, fitted):
    late = pl.int_range(pl.len()) >= 300
    table = frame(limit=0, tool=0, bad=(300, 400)).with_columns(pl.col(FORCE) + 8 * late)
    table = table.with_columns(wear=pl.when(pl.col("id") != "P350").then("wear"))
    path, result = fitted(upload_frame(client, table.sample(fraction=1, shuffle=True, seed=0)))
    assert [finding["kind"] for finding in result["findings"]] == ["episode"]
    listed = everything(client, address(path, result, FORCE))
    assert {product["id"] for product in listed} == set(table["id"][300:])


def test_a_ramp_has_one_limit_in_its_sentence_list_page_and_scores(client, fitted):
    table = frame(limit=0.0).with_columns(pl.col(FORCE).round(1))
    table = table.with_columns(wear=pl.col("wear") + 4 * (pl.col(FORCE) - 800).clip(0))
    path, result = fitted(upload_frame(client, table))
    [high] = [x["high"] for x in result["operating_window"]["limits"] if x["column"] == FORCE]
    assert high in table[FORCE]
    beyond = list(table.filter(pl.col(FORCE) > high)["id"])
    url = address(path, result, FORCE)
    [sentence] = [f["description"] for f in result["findings"] if f["columns"] == [FORCE]]
    assert f"above {high:g} kN ({len(beyond)} products)" in sentence
    assert sentence in client.get(path.removeprefix("/v1")).text
    assert [product["id"] for product in everything(client, url)] == beyond
    listed = csv.DictReader(io.StringIO(client.get(f"{url}.csv").text))
    assert [row["id"] for row in listed] == beyond
    scores = accepted(client.post(f"{path}/scores", files=as_file(table)))["products"]
    assert [each["id"] for each in scores if FORCE in each["outside_limits"]] == beyond
    assert beyond == [
        each["id"]
        for each in scores
        if any(f["flagged"] and f["columns"] == [FORCE] for f in each["by_finding"])
    ]
