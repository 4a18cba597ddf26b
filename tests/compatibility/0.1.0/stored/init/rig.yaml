# What belongs to this machine. Take the # off a line to use it.
version: 1
presets: presets
audio:
  backend: auto
  # input: BlackHole     # `concat-server devices` lists the names
  # output: Speakers
osc:
  port: 8000
  # lan: true            # lets a phone or a tablet in
midi:
  # inputs: [nanoKONTROL]  # without this, every controller is heard
service:
  # restore: true        # starts with the last preset and knobs
