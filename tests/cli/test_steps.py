"""`hiltest steps` reads the relays' own fault locations."""

import json

import pytest


def test_the_locations_are_read_over_the_links_in_the_relays_unit(cli):
    line = ("--travel-us", 340, "--length-km", 100, "--location-pu", 0.2)
    status, out, _ = cli("steps", *line, "--bench", "sim-scope", "--read-location", "mi", "--json")
    found = [relay["location_km"] for relay in json.loads(out)["relays"].values()]
    # The relays report 20 and 80, which were said to be miles.
    assert (status, found) == (0, pytest.approx([32.19, 128.75], abs=0.05))
