"""The review of a finished recording, and the dialogs that lead to it and from it."""
