corpus: low.wav
params:
  fit: 70 %
  polyphony: 3
