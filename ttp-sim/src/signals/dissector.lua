-- CLUSTER is what `ttp check --json` prints. This runs after ttp.lua, or without it. It checks no
-- CRC, so a damaged frame shows damaged values: `ttp decode` tells which frames are good.
-- luacheck: read globals CLUSTER Int64 UInt64 Struct ByteArray register_postdissector

---@alias Found { message: table, bytes: string, offset: integer } a message, and where its packet has it

local protocol, fields = Proto(CLUSTER.filter, "Cluster " .. CLUSTER.name .. " (" .. CLUSTER.filter .. ")"), {}

---@param signal table
---@return boolean
local function is_whole(signal)
    return signal.scale == 1 and signal.offset == 0 and signal.type ~= "f32" and signal.type ~= "f64"
end

for _, message in ipairs(CLUSTER.messages) do
    local prefix = CLUSTER.filter .. "." .. message.filter
    message.field = ProtoField.none(prefix, message.name)
    fields[#fields + 1] = message.field
    for _, signal in ipairs(message.signals) do
        local kind = not is_whole(signal) and "double" or signal.type == "signed" and "int64" or "uint64"
        signal.field = ProtoField[kind](prefix .. "." .. signal.filter, signal.name)
        fields[#fields + 1] = signal.field
    end
end
protocol.fields = fields

---A signal's physical value, and its label if it has one.
---@param signal table
---@param bytes string
---@return number|userdata value
---@return string? label
local function read(signal, bytes)
    local raw = UInt64.new(0)
    for step = 0, signal.bits - 1 do
        local at = signal.start + signal.bits - 1 - step
        if signal.byte_order == "big" then
            local from_top = signal.start + 7 - 2 * (signal.start % 8) + step
            at = from_top + 7 - 2 * (from_top % 8)
        end
        raw = raw:lshift(1):bor(math.floor(bytes:byte(math.floor(at / 8) + 1) / 2 ^ (at % 8)) % 2)
    end
    if signal.type == "f32" or signal.type == "f64" then
        return Struct.unpack(signal.type == "f32" and "<f" or "<d", raw:encode(true)) * signal.scale + signal.offset
    elseif signal.type == "signed" then
        raw = Int64.decode(raw:lshift(64 - signal.bits):encode(true), true):arshift(64 - signal.bits)
    end
    return is_whole(signal) and raw or raw:tonumber() * signal.scale + signal.offset, signal.labels[tostring(raw)]
end

---@param ... string|integer
---@return string
local function key(...)
    return table.concat({ ... }, " ")
end

---What each place on the bus carries, by the key that the protocol's follower makes.
local carried = setmetatable({}, { __index = function() return {} end })

---@param where string
---@param entry table
local function carry(where, entry)
    local entries = carried[where]
    entries[#entries + 1], carried[where] = entry, entries
end

---@param packet string
---@param message table
---@param offset integer
---@return Found
local function cut(packet, message, offset)
    return { message = message, offset = offset, bytes = packet:sub(offset + 1, offset + message.bytes) }
end

---Each indexes the places, and returns a function that is given every packet once, in order.
---@type table<string, fun(): fun(packet: string, channel: integer, nanos: number, state: table): Found[]?>
local FOLLOWERS = {}

FOLLOWERS["ttp-c"] = function()
    local numbers, slots = {}, CLUSTER.slots
    for number, mode in ipairs(CLUSTER.modes) do
        numbers[mode.name] = number
    end
    for _, message in ipairs(CLUSTER.messages) do
        for _, place in ipairs(message.places) do
            for _, slot in ipairs(place.round_slots) do
                carry(key(numbers[place.mode], slot, place.channel), { message = message, offset = place.offset })
            end
        end
    end

    ---An N-frame has no C-state, so its round slot follows from the time since the last one that had.
    ---@param last table?
    ---@param nanos number
    ---@return integer?
    local function round_slot(last, nanos)
        local mode = last and CLUSTER.modes[last.mode]
        if not mode then
            return nil
        end
        local time, best, least = nanos - last.nanos + slots[last.slot % #slots + 1].start_ns, 0, math.huge
        for number, slot in ipairs(slots) do
            local rounds = math.floor((time - slot.start_ns) / CLUSTER.round_ns + 0.5)
            local distance = math.abs(time - slot.start_ns - rounds * CLUSTER.round_ns)
            if distance < least then
                best, least = (math.floor(last.slot / #slots) + rounds) * #slots + number - 1, distance
            end
        end
        local cycle = mode.rounds * #slots
        return (best < cycle or not last.pending) and best % cycle or nil
    end

    return function(packet, channel, nanos, state)
        local header, mode, slot = packet:byte(1), state.last and state.last.mode, nil
        local start = header % 2 == 1 and 17 or 1
        if start == 1 then
            slot = round_slot(state.last, nanos)
        elseif #packet >= 16 then
            local high, low = packet:byte(4, 5)
            mode, slot = math.floor(high / 8) % 8, high % 8 * 256 + low
            state.last = { mode = mode, slot = slot, nanos = nanos, pending = high >= 64 }
        end
        if header > 1 then
            state.last = nil -- It asks for another mode.
        end
        local found, length = {}, start + 3
        for _, entry in ipairs(slot and carried[key(mode, slot, channel)] or {}) do
            found[#found + 1] = cut(packet, entry.message, start + entry.offset)
            length = length + entry.message.bytes
        end
        return length == #packet and found or nil
    end
end

FOLLOWERS["ttp-a"] = function()
    for _, message in ipairs(CLUSTER.messages) do
        for _, place in ipairs(message.places) do
            for byte, slot in ipairs(place.slots) do
                carry(key(place.rodl, slot, place.bus), { message = message, byte = byte })
            end
        end
    end
    return function(packet, bus, nanos, state)
        local byte, flags = packet:byte(1, 2)
        if #packet ~= 2 or math.floor(flags / 2) % 2 == 1 then
            return nil
        end
        -- Data has odd parity, or even in the compact profile. Fireworks have the other.
        local ones, round = flags % 2 + math.floor(flags / 4), state[bus]
        for bit = 0, 7 do
            ones = ones + math.floor(byte / 2 ^ bit) % 2
        end
        if ones % 2 == 0 then
            state[bus] = { rodl = math.floor(byte / 2), slot = 0, nanos = nanos + CLUSTER.first_slot_ns, parts = {} }
        elseif round then
            round.slot, round.nanos = round.slot + math.floor((nanos - round.nanos) / CLUSTER.slot_ns + 0.5), nanos
            for _, entry in ipairs(carried[key(round.rodl, round.slot, bus)]) do
                local bytes = (round.parts[entry.message] or "") .. string.char(byte)
                round.parts[entry.message] = bytes
                if entry.byte == entry.message.bytes and #bytes == entry.byte then
                    return { { message = entry.message, offset = 0, bytes = bytes } }
                end
            end
        end
    end
end

FOLLOWERS["safe-time"] = function()
    for _, message in ipairs(CLUSTER.messages) do
        for _, place in ipairs(message.places) do
            carry(key(place.receiver_address, place.sender_address, message.sap, message.bytes), message)
        end
    end
    ---The CRC's length, by the command of Application Data on a connection.
    local CRC_BYTES = { [0x09] = 4, [0x89] = 6, [0xC9] = 0 }
    return function(packet)
        local receiver, sender, sap = packet:byte(1, 3)
        local offset, crc = 7, CRC_BYTES[packet:byte(7)]
        if receiver == 127 then
            offset, crc = 13, packet:byte(9) == 0x8D and 6
        end
        local message = crc and carried[key(receiver, sender, sap, #packet - offset - 4 - crc)][1]
        return message and { cut(packet, message, offset) }
    end
end

local follow = FOLLOWERS[CLUSTER.protocol]()
local link_type = ({ ["ttp-c"] = wtap.USER0, ["ttp-a"] = wtap.USER1, ["safe-time"] = wtap.USER2 })[CLUSTER.protocol]
local encapsulation, garbled = Field.new("frame.encap_type"), Field.new("frame.packet_flags_symbol_error")
local interface, interface_name = Field.new("frame.interface_id"), Field.new("frame.interface_name")
local state, seen = {}, {}

function protocol.init()
    state, seen = {}, {}
end

---@return integer
local function channel()
    local name = interface_name() and tostring(interface_name().value) or ""
    return tonumber(name:match("channel ?(%d)") or name:match("bus ?(%d)")) or interface() and interface().value or 0
end

function protocol.dissector(buffer, info, root)
    -- The first of tshark's two passes has no fields.
    local kind = encapsulation()
    if not kind or kind.value ~= link_type or buffer:len() == 0 or garbled() and garbled().value then
        return
    end
    if not seen[info.number] and buffer:len() == buffer:reported_len() then
        seen[info.number] = follow(buffer:raw(), channel(), info.rel_ts * 1e9, state) or {}
    end
    local tree
    for _, found in ipairs(seen[info.number] or {}) do
        local message = found.message
        -- A TTP/A message is shown with its last character.
        local range = buffer(found.offset, link_type == wtap.USER1 and 1 or message.bytes)
        tree = tree or root:add(protocol, buffer())
        local branch = tree:add(message.field, range):append_text(": " .. Struct.tohex(found.bytes, true))
        for _, signal in ipairs(message.signals) do
            local value, label = read(signal, found.bytes)
            local suffix = label and " (" .. label .. ")" or signal.unit and " " .. signal.unit or ""
            branch:add(signal.field, range, value):append_text(suffix)
        end
        info.cols.info:append(" [" .. message.name .. "]")
    end
end

register_postdissector(protocol)
