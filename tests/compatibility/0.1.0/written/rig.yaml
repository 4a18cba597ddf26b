# Every key of format 1.
version: 1
presets: presets
preset: whole
set_list: [base, whole, knobs]
morph: [base, knobs]
params: {gate: -70, tempo: 96}
audio:
  backend: jack
  input: system
  output: system
  input_channels: 2
  output_channels: [2, 1]
  loop: loop.wav
  connect: true
  wait: true
  rate: 48000
  block: 512
  headroom_ms: 64
service: {name: concat, restore: true}
library: {memory_mb: 500, preload: 2, watch: poll, recordings: takes, sample_seconds: 30}
osc:
  port: 8001
  reply_port: 9001
  http_port: 8089
  lan: false
  allow: [127.0.0.0/8]
  names: [stage.example]
  origins: [http://localhost:3000]
  meter_hz: 10
  map:
    - {address: /1/fader1, to: fit, from: [0, 100], range: [0.2, 0.6], invert: true}
    - {address: /1/pad, x: note_sustain, y: {to: polyphony, steps: [2, 4, 8]}, feedback: false}
midi:
  inputs: [nanoKONTROL]
  outputs: [X-Touch]
  default_ccs: {channel: 1}
  notes: {port: Keystep, channel: 2}
  program_change: true
  clock: false
  pickup: false
  feedback: true
  learned: learned.yaml
  map:
    - {cc: 1, channel: 7, to: note_attack, range: [10, 1000], curve: log, smooth_ms: 5}
    - {cc: 2, to: repeat_gap, relative: binary_offset, step: 0.25, feedback: false}
    - {cc14: 3, to: [note_sustain, {to: note_blend, invert: true}], hysteresis: 0.01}
    - {nrpn: 300, to: iterations, pickup: false}
    - {note: 40, to: freeze, toggle: true}
    - {note: 41, port: concat, to: preset, value: base}
    - {poly_aftertouch: 42, to: bend_range, curve: 2}
    - {source: aftertouch, to: input_gain}
