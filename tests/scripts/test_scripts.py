import http.server
import io
import json
import subprocess
import sys
import threading
import zipfile

import download_cases
import make_cases
import pytest
from case_parts import save
from helpers import ROOT, THREE_BUSES, market
from pglib_case import market_case
from tile_case import tile

from goc3solve.data.read_case import parse_case


@pytest.mark.parametrize("make", [make_cases.three_buses, make_cases.congested_valley])
def test_the_repositorys_cases_are_what_their_generator_writes(make):
    assert json.loads((ROOT / f"cases/{make.__name__}.json").read_text()) == json.loads(json.dumps(make()))


def test_a_network_becomes_a_market_with_bids_reserves_and_contingencies():
    case = parse_case(market_case("d1", ROOT / "cases/five_buses.m"))
    assert case.warnings == () and case.division == 1 and len(case.contingencies) == 6
    assert not case.devices.on_lb[:, case.devices.is_producer].any() and case.active_zones.requirement.all()


def test_tiles_make_one_connected_case():
    builder = market(buses="ab")
    for k in range(12):
        builder.line(f"line {k}", "a", "b")
    case = parse_case(tile(builder.document, 3))
    assert (len(case.buses), len(case.branches), len(case.contingencies)) == (6, 72, 36)


def test_reproduce_writes_the_papers_tables_and_plots(tmp_path):
    save(market(hours=(1.0, 1.0)).document, tmp_path / "market.json")
    subprocess.run(
        [sys.executable, ROOT / "scripts/benchmarks/reproduce.py", tmp_path, "--results", tmp_path / "out"], check=True
    )
    page = (tmp_path / "out/paper/report.html").read_text()
    assert all(word in page for word in ("no-energy-restriction", "intervals-volume", "periods", "<img"))


@pytest.mark.parametrize("honours_ranges", [True, False])
def test_a_broken_download_resumes(honours_ranges, tmp_path):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.write(THREE_BUSES, "D1/scenario_001.json")
    payload, asked = buffer.getvalue(), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.headers["Range"])
            first = int(asked[-1][6:-1]) * honours_ranges
            self.send_response(206 if honours_ranges else 200)
            self.send_header("Content-Length", str(len(payload) - first))
            self.end_headers()
            self.wfile.write(payload[first : 1000 if len(asked) == 1 else None])

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        arguments = [str(tmp_path), "--only", "00073", "--base-url", f"http://127.0.0.1:{server.server_port}"]
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("no_proxy", "127.0.0.1")
            assert [download_cases.main(arguments) for _ in range(3)] == [1, 0, 0]
        server.shutdown()
    assert asked == ["bytes=0-", "bytes=1000-"] and (tmp_path / "C3E4N00073_20231002.zip").read_bytes() == payload
