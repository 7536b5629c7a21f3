"""Schemathesis asks what the OpenAPI document allows and what it forbids, and checks each reply."""

import os
import subprocess
import sys

from rtchan.api.operations import OPERATIONS
from rtchan.protocol.routes import ROUTES
from tests.api.served import ASK, serve

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "ignored_auth",
)


def test_the_client_and_the_server_know_the_same_operations():
    assert OPERATIONS.keys() == ROUTES.keys()


def test_no_server_error_and_no_reply_that_departs_from_the_document(tmp_path):
    """RTCHAN_TEST_EXAMPLES=200 searches harder."""
    examples = os.environ.get("RTCHAN_TEST_EXAMPLES")
    with serve() as served:
        served.client.call("request", **ASK | {"destinations": ["h3", "h4"], "lease_ns": 10**12})
        served.client.request(
            "h4", source="h2", rate="1Mbps", deadline="1s", start="+1h", size="1GB"
        )
        served.new_token("video", hosts=["h1"], max_channels=2)
        done = subprocess.run(
            [
                *(sys.executable, "-m", "schemathesis.cli", "run", f"{served.url}/openapi.json"),
                *("--header", f"Authorization: Bearer {served.token}"),
                *("--checks", ",".join(CHECKS), "--exclude-path", "/v1/events/stream"),
                *("--phases", "examples,coverage,fuzzing" if examples else "examples,fuzzing"),
                *("--max-examples", examples or "6", "--seed", "1", "--no-color"),
                *("--suppress-health-check", "all", "--request-timeout", "60"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
    assert f"Tested: {len(OPERATIONS) + 2}" in done.stdout
