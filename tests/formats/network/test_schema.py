import json

import jsonschema_rs
import pytest
import yaml

from rtchan.formats.network.files import (
    network_document,
    network_from_document,
    parse_network,
    ready_networks,
    topologies_folder,
)
from rtchan.formats.network.schema import schema_text
from rtchan.model.errors import InputError
from tests.formats.samples import NETWORK

SCHEMA = json.loads(schema_text())
VALIDATOR = jsonschema_rs.validator_for(SCHEMA)


def test_the_shipped_file_is_in_step():
    shipped = (topologies_folder() / "network.schema.json").read_text()
    assert shipped == schema_text(), "run: rtchan check --schema > topologies/network.schema.json"


def test_it_accepts_what_the_reader_accepts():
    for text in (NETWORK, *(path.read_text() for path in ready_networks().values())):
        VALIDATOR.validate(yaml.safe_load(text))
        VALIDATOR.validate(network_document(parse_network(text)))


def test_its_examples_are_read():
    keys = SCHEMA["properties"]["switch"]["properties"]
    switch = {key: about["examples"][0] for key, about in keys.items()}
    network = network_from_document(yaml.safe_load(NETWORK) | {"switch": switch})
    assert network.switches["s1"].lag_ns == 12_000


@pytest.mark.parametrize(
    "change",
    [
        {"max_frme": "1514B"},
        {"max_frame": 1514},
        {"link": {"rate": "100"}},
        {"discipline": "fifo"},
        {"classes": ["1kB"]},
        {"links": [["h1", "s1", "s2"]]},
        {"switches": {"s1": {"ip": "10.0.0.1"}, "s2": None}},
    ],
)
def test_it_refuses_what_the_reader_refuses(change):
    document = yaml.safe_load(NETWORK) | change
    assert not VALIDATOR.is_valid(document)
    with pytest.raises(InputError):
        network_from_document(document)
