"""The commands that made the folders here. They run in this folder, or in a copy of it."""

RECORDING = "live --input batch-1/monday.wav --preset preset-1.toml --array array-1.toml --format 16"
_FILES = "separate batch-1/monday.wav batch-1/tuesday.wav --jobs 1"
BATCHES = {
    "plain": _FILES,
    "profile": f"{_FILES} --preset preset-1.toml --array array-1.toml --sources 1 --format 16 --live",
    "model": f"{_FILES} --preset room --set room.freeze=on --model room-1.npz --channels 3,1 --format 16",
    "meeting": f"{_FILES} --preset meeting --format 16",
    "counted": f"{_FILES} --preset room --sources auto --array none --format 16 --live",
    "raw": "separate batch-1/left.raw batch-1/right.raw --jobs 1 --raw s16le,1,8000 --preset tri-isnmf "
    "--example 1=batch-1/example.wav --format 16",
}
