"""Arrays in, arrays out: the signal processing that plugins share."""
