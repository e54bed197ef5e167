"""`make words ARGS=FOLDER`: Whisper's word error rate on one microphone and on separated voices.

FOLDER holds the voices scenes and their score.py. The reference is the dry speech's transcript.
"""

import argparse
import json
import re
import runpy
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import jiwer
import numpy as np
from transformers import WhisperForConditionalGeneration, WhisperProcessor

from aopit_ros.core.numeric import Reals

_MOST_TOKENS = 80


def recogniser(name: str) -> Callable[[Reals], str]:
    processor = WhisperProcessor.from_pretrained(name)
    model = WhisperForConditionalGeneration.from_pretrained(name)

    def transcribe(samples: Reals) -> str:
        scaled = 0.7 * samples / (np.abs(samples).max() or 1)
        features = processor(scaled, sampling_rate=16000, return_tensors="pt").input_features
        tokens = model.generate(features, language="en", max_new_tokens=_MOST_TOKENS)
        text = processor.batch_decode(tokens, skip_special_tokens=True)[0]
        return " ".join(re.findall(r"[a-z0-9']+", text.lower()))

    return transcribe


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="openai/whisper-base", help="a hub's name, or a folder")
    parser.add_argument("--command", default=str(Path(sys.executable).with_name("aopit")))
    options = parser.parse_args()
    scorer, transcribe = runpy.run_path(str(options.folder / "score.py")), recogniser(options.model)
    truth = json.loads((options.folder / "truth.json").read_text())
    references: dict[bytes, str] = {}
    texts: dict[str, list[tuple[str, str, str]]] = defaultdict(list)
    for scene in truth["scenes"]:
        (samples, drys), sources = scorer["mix"](options.folder, scene), scene["sources"]
        positions = np.array(truth["positions_m"])[scene["channels"]]
        azimuths, plain = [source["azimuth_deg"] for source in sources], transcribe(samples[:, 0])
        voices = scorer["separate"](options.command, samples, positions, azimuths)
        for source, voice, dry in zip(sources, voices, drys, strict=True):
            if source["sound"].startswith("talker"):
                reference = references[dry.tobytes()] = references.get(dry.tobytes()) or transcribe(
                    dry
                )
                texts[scene["row"]].append((reference, plain, transcribe(voice)))
    texts["all"] = [entry for entries in texts.values() for entry in entries]
    print("| scenes | one microphone | separated |\n| --- | --- | --- |")
    for row, entries in texts.items():
        wanted, *heard = map(list, zip(*entries, strict=True))
        before, after = (jiwer.wer(wanted, each) for each in heard)
        print(f"| {row} | {before:.0%} | {after:.0%} |")
    return int(after > before / 2)


if __name__ == "__main__":
    sys.exit(main())
