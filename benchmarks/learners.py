"""Three general learners, as peers that rank columns by importance.

They are no dependencies of linecause:  pip install '.[peers]'
"""

import warnings
from collections.abc import Callable

import numpy as np

from linecause.engine import Products
from linecause.engine.schema.products import Floats

Ranker = Callable[[Floats, Floats, list[int]], Floats]
"""From a table, quality and the table's categorical columns to each column's importance."""


def table_of(products: Products) -> tuple[list[str], Floats, list[int]]:
    """Categories as codes; missing readings stay missing, which all three learners accept."""
    recorded = products.recorded()
    columns = [
        np.unique(each.values, return_inverse=True)[1] if each.is_category else each.values
        for each in recorded
    ]
    categories = [number for number, each in enumerate(recorded) if each.is_category]
    return [each.name for each in recorded], np.column_stack(columns).astype(float), categories


def _pass_fail(y: Floats) -> bool:
    return bool(np.isin(y, (0, 1)).all())


def forest(x: Floats, y: Floats, categories: list[int]) -> Floats:
    """100 trees with leaves of 5, and a category as one column for each level."""
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    parts = [
        x[:, [k]] == np.unique(x[:, k]) if k in categories else x[:, [k]] for k in range(x.shape[1])
    ]
    owner = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    kind = RandomForestClassifier if _pass_fail(y) else RandomForestRegressor
    model = kind(min_samples_leaf=5, max_features="sqrt", random_state=0)
    return np.bincount(owner, model.fit(np.column_stack(parts), y).feature_importances_)


def boosting(x: Floats, y: Floats, categories: list[int]) -> Floats:
    """LightGBM with its defaults, and the mean size of its SHAP values."""
    import lightgbm

    options = {"objective": "binary" if _pass_fail(y) else "l2", "verbose": -1, "num_threads": 1}
    model = lightgbm.train(options, lightgbm.Dataset(x, y, categorical_feature=categories))
    return np.abs(model.predict(x, pred_contrib=True, num_threads=1)[:, :-1]).mean(axis=0)


def explainable(x: Floats, y: Floats, categories: list[int]) -> Floats:
    """Explainable boosting with 10 pairs, each credited to both its columns. One outer bag, as the
    default 14 take that many times as long."""
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    kind = ExplainableBoostingClassifier if _pass_fail(y) else ExplainableBoostingRegressor
    types = ["nominal" if k in categories else "continuous" for k in range(x.shape[1])]
    model = kind(feature_types=types, interactions=10, outer_bags=1, n_jobs=1, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        model.fit(x, y)
    importance = np.zeros(x.shape[1])
    for columns, size in zip(model.term_features_, model.term_importances(), strict=True):
        importance[list(columns)] += size
    return importance


PEERS: dict[str, Ranker] = {
    "Random forest": forest,
    "LightGBM + SHAP": boosting,
    "Explainable boosting": explainable,
}


def top_columns(peer: str, products: Products, count: int) -> set[str]:
    """The peer is told how many columns to name."""
    names, x, categories = table_of(products)
    importance = PEERS[peer](x, products.quality.values, categories)
    return {names[number] for number in np.argsort(-importance, kind="stable")[:count]}
