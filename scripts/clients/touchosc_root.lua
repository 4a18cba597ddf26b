-- Keeps the subscription up, and fills in what a plain OSC binding cannot:
-- readouts, preset names, lamps and meters. It never moves a control that sends.

local heardAt, askedAt = nil, nil
local found = {}

local function control(name)
  if found[name] == nil then found[name] = self:findByName(name, true) or false end
  return found[name]
end

local function write(name, text)
  control(name).values.text = text
end

local function light(name, isLit)
  local rgb = isLit and LIT or UNLIT
  control(name).color = Color(rgb[1], rgb[2], rgb[3], 1)
end

function update()
  local now = getMillis()
  local silence = now - (heardAt or -OFFLINE_MS)
  if silence >= RETRY_MS and now - (askedAt or -RETRY_MS) >= RETRY_MS then
    askedAt = now
    sendOSC(ROOT .. 'subscribe')
    if silence >= OFFLINE_MS then write('status/state', 'offline') end
  end
end

function onReceiveOSC(message, connections)
  if string.sub(message[1], 1, #ROOT) ~= ROOT then return end
  heardAt = getMillis()
  local path, arguments = string.sub(message[1], #ROOT + 1), message[2]
  if #arguments == 0 then return end
  local value = arguments[1].value

  if FORMATS[path] then
    local isNumber = type(value) == 'number'
    write(path .. ' value', isNumber and string.format(FORMATS[path], value) or value)
  elseif CHOICES[path] then
    for _, choice in ipairs(CHOICES[path]) do light(path .. ' ' .. choice, choice == value) end
  elseif path == 'presets' then
    for slot = 1, PRESET_SLOTS do
      local name = arguments[slot] and arguments[slot].value or ''
      write('preset ' .. slot .. ' caption', name)
      control('preset ' .. slot).visible = name ~= ''
    end
  elseif path == 'preset/index' then
    for slot = 1, PRESET_SLOTS do light('preset ' .. slot, slot == value + 1) end
  elseif path == 'layers' then
    for slot = 1, LAYER_SLOTS do
      local name = arguments[slot] and arguments[slot].value or ''
      write('layer ' .. slot .. ' caption', name)
      control('layer ' .. slot).visible = name ~= ''
    end
  elseif path == 'focus/index' then
    for slot = 0, LAYER_SLOTS do light('layer ' .. slot, slot == value) end
  elseif path == 'focus' then
    write(path, value ~= '' and 'Layer ' .. value or '')
  elseif path == 'preset' then
    write('preset', value)
    write('error', '')
  elseif path == 'meter/input' or path == 'meter/output' then
    control(path).values.x = math.max(0, math.min(1, 1 - value / METER_FLOOR_DB))
  elseif path == 'status/progress' then
    control(path).values.x = value
  elseif path == 'meter/load' then
    write(path, string.format('load %.0f%%', 100 * value))
  elseif path == 'status/dropouts' then
    write(path, string.format('dropouts %.0f', value))
  elseif path == 'status/state' or path == 'error' then
    write(path, value)
  end
end
