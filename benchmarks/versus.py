"""`make versus`: ODAS beside us on the real recordings that have a truth, by `aopit evaluate`."""

from measuring import AOPIT  # isort: skip

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import odas
import soundfile

from aopit_ros.config import build_config, dump_config
from support.shared import shared


def compare(described: Path, odaslive: Path, folder: Path) -> int:
    scene, recording = json.loads(described.read_text()), described.with_suffix(".flac")
    folder.mkdir(parents=True, exist_ok=True)
    positions = np.array(scene["positions"])
    odas.words_of(soundfile.read(recording)[0]).tofile(folder / "in.raw")
    subprocess.run(
        [*odas.command(odaslive, positions, folder), "-s"], check=True, capture_output=True
    )
    theirs = (folder / "tracks.json").replace(folder / "odas.json")
    rows = [
        f"{time_s},{number},{azimuth_deg}\n"
        for number, talker in enumerate(scene["talkers"], 1)
        for time_s, azimuth_deg in talker["path"]
        if any(start <= time_s <= end for start, end in talker["turns"])
    ]
    (truth := folder / "truth.csv").write_text("time_s,id,azimuth_deg\n" + "".join(rows))
    layout = build_config({"array.positions": positions.ravel().tolist()})
    (config := folder / "array.yaml").write_text(dump_config(layout))
    flags = "--config", config, "--truth", truth, "--output", folder / "report"
    return subprocess.call([*AOPIT, "evaluate", recording, theirs, *flags])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--odas", type=Path, required=True, help="an odaslive binary")
    parser.add_argument("--output", type=Path, default=Path("output/versus"))
    options = parser.parse_args()
    scenes = sorted(shared("people/real").glob("*.json"))
    sys.exit(max(compare(path, options.odas, options.output / path.stem) for path in scenes))
