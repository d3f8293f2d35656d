"""The quick reading of query parameters beside its plain twin, which is FastAPI's."""

import random

import pytest

from pairstream.api.arguments import Arguments
from tests.api.serving import live_sidecar

VALUES = {
    "item": ["item 0", "item 1", " café ", "", "unknown", "x" * 5000],
    "exclude": ["item 2", "item 3", ""],
    "k": ["1", "3", "3.0", " 2", "0", "", "many"],
    "measure": ["jaccard", "overlap", "", "Cosine"],
    "min_support": ["1", "5", "2%", "auto", "", "-1"],
    "min_lift": ["0", "1.5", "nan", ""],
    "min_similarity": ["0.1", "2"],
    "min_confidence": ["0.3"],
    "fallback": ["popular", ""],
    "where": ["a=b"],
    "q": ["item 1", "", " CAFÉ"],
    "warnings": ["none"],
}


@pytest.mark.parametrize("path", ["/recommend", "/similar", "/pairs", "/rules", "/items"])
def test_the_answer_is_the_same_either_way(tmp_path, monkeypatch, path):
    draw = random.Random(path)
    read = Arguments.read
    were_read = []

    def noting(*given):
        were_read.append(read(*given))
        return were_read[-1]

    def answer(query):
        response = api.http.get(path, params=query)
        return response.status_code, {**response.json(), "updated_at": None}

    monkeypatch.setattr("pairstream.api.repeats.RecentBodies.get", lambda *_: None)
    with live_sidecar(tmp_path) as api:
        for _ in range(150):
            names = draw.choices(list(VALUES), k=draw.randrange(3))
            names += ["item"] * (path in ("/recommend", "/similar"))
            query = [(name, draw.choice(VALUES[name])) for name in names]
            monkeypatch.setattr(Arguments, "read", noting)
            quick = answer(query)
            monkeypatch.setattr(Arguments, "read", lambda *_: None)
            assert quick == answer(query), query
    assert 20 < were_read.count(None) < len(were_read) - 20
