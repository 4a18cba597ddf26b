# Every key of format 1.
version: 1
extends: base
corpus:
  - low.wav
  - path: kit/
    layer: kit
    include: '*.wav'
    exclude: [demo*]
    start: 250 ms
    end: 1.5
    gain: -6 dB
    normalise: false
    pitch_shifts: [-2, 2]
  - layer: live
params:
  grain_length: 640
  window: 1024
  layer/kit: 0.25
  output_gain: -9
  temperature: 7
modulation:
  - {to: fit, shape: drift, rate_hz: 0.2, depth: 0.2, phase: 0.5}
  - {to: layer/kit, source: lfo, shape: square, beats: 0.5, depth: -0.05}
  - {to: attack, source: follower, attack_ms: 5, release_ms: 400, floor_db: -50, ceiling_db: -10}
