"""How intelligible speech is: STOI, and the word error rate of a recogniser. Signals are at 16 kHz."""

import re
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pystoi import stoi
from scipy.signal import correlate

RATE = 16_000


def intelligibility(dry: NDArray, heard: NDArray) -> float:
    """STOI (Taal et al., 2011), after taking out the time of flight."""
    lag = int(np.abs(correlate(heard, dry)[len(dry) - 1 :][: RATE // 50]).argmax())
    return float(stoi(dry[: len(dry) - lag], heard[lag:], RATE))


@cache
def _whisper() -> tuple[Any, Any]:
    from transformers import WhisperForConditionalGeneration, WhisperProcessor

    name = "openai/whisper-base"
    return WhisperProcessor.from_pretrained(name), WhisperForConditionalGeneration.from_pretrained(name)


def transcripts(signals: NDArray) -> list[list[str]]:
    """The words in each column of (frames, signals), which last at most 30 s."""
    processor, model = _whisper()
    levelled = [0.05 * signal / (signal.std() + 1e-9) for signal in signals.T]
    features = processor(levelled, sampling_rate=RATE, return_tensors="pt").input_features
    tokens = model.generate(
        features, language="en", task="transcribe", max_new_tokens=6 * len(signals) // RATE
    )
    texts = processor.batch_decode(tokens, skip_special_tokens=True)
    return [re.findall(r"[a-z0-9']+", text.lower()) for text in texts]


def word_errors(reference: list[str], heard: list[str]) -> int:
    """Substitutions, deletions and insertions."""
    row = list(range(len(heard) + 1))
    for count, word in enumerate(reference, 1):
        above, row = row, [count]
        for index, other in enumerate(heard):
            row.append(min(above[index] + (word != other), above[index + 1] + 1, row[-1] + 1))
    return row[-1]
