import dataclasses
import json

import pytest

import fffcirq
from fffcirq import Pricing, read_pricing
from fffcirq._support.billing.pricing import pricing_label

OWN = Pricing(job=0.3, shot=0.00145, unit="USD", max_repetitions=200_000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding):
    text = json.dumps(dataclasses.asdict(OWN), indent=1).replace("\n", "\r\n")
    (tmp_path / "prices").write_bytes(text.encode(encoding))
    assert read_pricing(tmp_path / "prices") == OWN


def test_typed_prices_and_their_labels():
    assert read_pricing("job=0.3, shot = 0.00145,unit=USD,max_repetitions=2e5") == OWN
    assert read_pricing(pricing_label(OWN)) == OWN
    assert read_pricing("IBM") == fffcirq.Pricing.named("ibm")
    queued = read_pricing("ibm,job=60")
    assert (queued.job, queued.shot, queued.name, queued.source) == (60, 35e-5, "ibm,job=60", "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"shot": "0,00145"}', "shot is '0,00145'"),
        ('{"shot": "0.35 ms"}', "no unit"),
        ('{"shot": 1, "max_repetitions": "200.000"}', "thousands"),
        ('{"shots": 1}', "unknown entry 'shots'"),
        ('{"shot": 1, "Shot": 2}', "twice"),
        ('{"job": -1}', "zero or positive"),
        ('{"job": null}', "must be a number"),
        ("{}", "a price above zero"),
        ("shot = 1", "a JSON object"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, cause):
    (tmp_path / "prices").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_pricing(tmp_path / "prices")
