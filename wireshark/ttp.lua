-- Wireshark dissectors for the captures of `ttp sim --pcap`: TTP/C (link type 147), TTP/A (148), and
-- the Safe Link and Safe Time Layers (149). They show what a packet holds by itself. CRCs depend on
-- the schedule or on earlier packets, so `ttp decode` checks those.

---@alias Range userdata a TvbRange
---@alias Tree userdata a TreeItem

---Makes a protocol with its fields, and a warning for packets that have no valid shape.
---@param name string
---@param title string
---@param specs table[] each a field's type, name and label, then its base, value names and mask
---@return userdata protocol
---@return table<string, userdata> fields
---@return fun(tree: Tree, why: string): string malformed
local function define(name, title, specs)
    local protocol, fields = Proto(name, title), {}
    for _, spec in ipairs(specs) do
        fields[spec[2]] = ProtoField[spec[1]](name .. "." .. spec[2], spec[3], spec[4], spec[5], spec[6])
    end
    local warning = ProtoExpert.new(name .. ".malformed", "Malformed", expert.group.MALFORMED, expert.severity.WARN)
    protocol.fields, protocol.experts = fields, { warning }
    return protocol, fields, function(tree, why)
        tree:add_proto_expert_info(warning, why)
        return "Malformed: " .. why
    end
end

---`length` bytes from `offset` on, or nil for none: Wireshark has no empty range at a packet's end.
---@param range Range
---@param offset integer
---@param length integer
---@return Range?
local function part(range, offset, length)
    return length > 0 and range(offset, length) or nil
end

---@param range Range?
---@return integer
local function size(range)
    return range and range:len() or 0
end

local interface = Field.new("frame.interface_id")
local interface_name = Field.new("frame.interface_name")
local symbol_error = Field.new("frame.packet_flags_symbol_error")

---Registers `dissect` for a link type. It gets no empty packet, and returns the summary.
---@param protocol userdata
---@param column string
---@param link_type integer
---@param dissect fun(packet: Range, tree: Tree, info: userdata, root: Tree): string
local function register(protocol, column, link_type, dissect)
    function protocol.dissector(buffer, info, root)
        local channel, name, garbled = interface(), interface_name(), symbol_error()
        info.cols.protocol = column
        info.cols.dst = name and name.value ~= "unknown" and name.value
            or channel and "interface " .. channel.value or ""
        local kept, length = buffer:len(), buffer:reported_len()
        local summary
        if kept < length then
            -- A frame's kind and its CRC's place follow from its length, so no part has a meaning.
            summary = string.format("Cut short by the recorder: %d of %d bytes", kept, length)
            root:add(protocol, buffer(0, kept)):append_text(", " .. summary)
        else
            summary = kept == 0 and "Noise" or dissect(buffer(), root:add(protocol, buffer()), info, root)
        end
        info.cols.info = (garbled and garbled.value and "[garbled] " or "") .. summary
    end
    DissectorTable.get("wtap_encap"):add(link_type, protocol)
end

local NO_YES = { [0] = "no", "yes" }

-- TTP/C (SAE AS6003 5.3)

local ttpc, c, ttpc_malformed = define("ttpc", "TTP/C", {
    { "uint8", "explicit", "Explicit C-state", base.DEC, NO_YES, 0x01 },
    { "uint8", "mode_request", "Mode change request", base.DEC,
        { [0] = "none", "first successor", "second successor", "third successor", "clear" }, 0x0E },
    { "uint16", "time", "Global time", base.DEC },
    { "uint16", "dmc", "Deferred mode change", base.DEC, nil, 0xC000 },
    { "uint16", "mode", "Cluster mode", base.DEC, nil, 0x3800 },
    { "uint16", "round_slot", "Round slot", base.DEC, nil, 0x07FF },
    { "bytes", "membership", "Membership" },
    { "uint8", "member", "Member flag", base.DEC },
    { "uint24", "c_state_crc", "C-state CRC", base.HEX },
    { "bytes", "data", "Data" },
    { "uint24", "crc", "CRC", base.HEX },
})

---Six words, each high byte first: time, cluster position, and flags 15..0 up to 63..48.
---@param range Range
---@param tree Tree
---@return string summary
local function c_state(range, tree)
    local position = range(2, 2)
    tree = tree:add(range, "C-state")
    tree:add(c.time, range(0, 2))
    tree:add(c.dmc, position)
    tree:add(c.mode, position)
    tree:add(c.round_slot, position)
    local vector, members = tree:add(c.membership, range(4, 8)), {}
    for word = 0, 3 do
        local bytes = range(4 + 2 * word, 2)
        local flag, rest = 16 * word, bytes:uint()
        while rest > 0 do
            if rest % 2 == 1 then
                vector:add(c.member, bytes, flag)
                members[#members + 1] = flag
            end
            flag, rest = flag + 1, math.floor(rest / 2)
        end
    end
    return string.format(", round slot %d, time %d, mode %d, members %s",
        position:bitfield(5, 11), range(0, 2):uint(), position:bitfield(2, 3), table.concat(members, " "))
end

register(ttpc, "TTP/C", wtap.USER0, function(packet, tree)
    local header, length = packet(0, 1), packet:len()
    local explicit = header:bitfield(7, 1) == 1
    local data_offset = explicit and 17 or 1
    local data_length = length - data_offset - 3
    local is_i_frame = explicit and length == 16
    if header:uint() > 0x0F then
        return ttpc_malformed(tree, "the high half of byte 0 is not zero")
    elseif not is_i_frame and (data_length < 1 or data_length > 240) then
        return ttpc_malformed(tree, "no frame has this length")
    end

    tree:add(c.explicit, header)
    tree:add(c.mode_request, header)
    local kind, details = "N-frame", ""
    if explicit then
        kind = not is_i_frame and "X-frame" or packet(3, 1):bitfield(2, 3) == 0 and "Cold start frame" or "I-frame"
        details = c_state(packet(1, 12), tree)
    end
    if not is_i_frame then
        if explicit then
            tree:add(c.c_state_crc, packet(13, 3))
        end
        tree:add(c.data, packet(data_offset, data_length))
        details = details .. ", " .. data_length .. " bytes"
    end
    tree:add(c.crc, packet(length - 3, 3))
    tree:append_text(", " .. kind)
    return kind .. details
end)

-- TTP/A

local CHARACTERS = { [0] = "Data", "Fireworks", "Sync", "Invalid" }
local ttpa, a, ttpa_malformed = define("ttpa", "TTP/A", {
    { "uint8", "byte", "Byte", base.HEX },
    { "uint8", "parity_bit", "Parity bit", base.DEC, nil, 0x01 },
    { "uint8", "framing_error", "Framing error", base.DEC, NO_YES, 0x02 },
    { "uint8", "compact", "Compact profile", base.DEC, NO_YES, 0x04 },
    { "uint8", "kind", "Kind", base.DEC, CHARACTERS },
    { "uint8", "rodl", "RODL", base.DEC, nil, 0xFE },
    { "uint8", "round_bit", "Round bit", base.DEC, nil, 0x01 },
})

---Data has odd parity, or even in the compact profile. Fireworks have the other.
---@param byte Range
---@param flags Range
---@return integer kind a key of CHARACTERS
local function character_kind(byte, flags)
    local ones = flags:bitfield(7, 1) + flags:bitfield(5, 1)
    for place = 0, 7 do
        ones = ones + byte:bitfield(place, 1)
    end
    if flags:bitfield(6, 1) == 1 then
        return 3
    elseif ones % 2 == 1 then
        return 0
    elseif byte:bitfield(1, 6) ~= 0x3F then
        return 1
    end
    return byte:uint() == 0x7E and 2 or 3
end

register(ttpa, "TTP/A", wtap.USER1, function(packet, tree)
    if packet:len() ~= 2 or packet(1, 1):uint() > 7 then
        return ttpa_malformed(tree, "a character is a byte and three flags")
    end
    local byte, flags = packet(0, 1), packet(1, 1)
    local kind = character_kind(byte, flags)
    tree:add(a.byte, byte)
    tree:add(a.parity_bit, flags)
    tree:add(a.framing_error, flags)
    tree:add(a.compact, flags)
    tree:add(a.kind, packet, kind):set_generated()
    if kind ~= 1 then
        return string.format("%s %02x", CHARACTERS[kind], byte:uint())
    end
    tree:add(a.rodl, byte)
    tree:add(a.round_bit, byte)
    return string.format("Fireworks, RODL %d, round bit %d", byte:bitfield(0, 7), byte:bitfield(7, 1))
end)

-- The Safe Time Layer (SUBSET-056)

local safetime, t, safetime_malformed = define("safetime", "Safe Time Layer", {
    { "bytes", "prefix", "Version prefix" },
    { "int32", "dynamic_transfer", "Sender's dynamic transfer time (ms)" },
    { "int32", "static_transfer", "Sender's static transfer time (ms)" },
    { "uint32", "sync_number", "Sync number" },
    { "uint32", "reference_time", "Reference Time of the sync before (ms)" },
    { "bytes", "data", "Data" },
    { "uint32", "stamp", "Time stamp (ms)" },
})

---These may be negative.
local TRANSFER_TIMES = "sender times %.0f ms dynamic and %.0f ms static"

---A message's name, its least and greatest length, and its fields.
---@alias Message { name: string, least: integer, most: integer, show: fun(body: Range, tree: Tree): string }

---@param name string
---@param first userdata
---@param second userdata
---@param summary string a format for the two numbers
---@return Message
local function prefixed(name, first, second, summary)
    return { name = name, least = 11, most = 11, show = function(body, tree)
        tree:add(t.prefix, body(0, 3))
        tree:add_le(first, body(3, 4))
        tree:add_le(second, body(7, 4))
        local read = summary == TRANSFER_TIMES and "le_int" or "le_uint"
        return string.format(summary, body[read](body(3, 4)), body[read](body(7, 4)))
    end }
end

---@param name string
---@param most integer
---@return Message
local function stamped(name, most)
    return { name = name, least = 4, most = most, show = function(body, tree)
        local length = body:len() - 4
        if length > 0 then
            tree:add(t.data, body(0, length))
        end
        tree:add_le(t.stamp, body(length, 4))
        return string.format("%sstamped %.0f ms", length > 0 and length .. " bytes " or "", body(length, 4):le_uint())
    end }
end

local CONFIGURATION = prefixed("Configuration data", t.dynamic_transfer, t.static_transfer, TRANSFER_TIMES)
local APPLICATION_DATA = stamped("Application Data", math.huge)
---By the low six bits of the command.
local CONNECTION_MESSAGES = {
    [0x09] = APPLICATION_DATA,
    [0x22] = stamped("Ready to Run", 4),
    [0x23] = stamped("Run", 4),
}
local MULTICAST_MESSAGES = {
    [0x8D] = APPLICATION_DATA,
    [0xA1] = prefixed("Sync and Reference Time", t.sync_number, t.reference_time,
        "number %.0f, the one before at %.0f ms"),
    [0xA4] = prefixed("Safe Time Layer Startup", t.dynamic_transfer, t.static_transfer, TRANSFER_TIMES),
}

-- The Safe Link Layer (SUBSET-057)

local REASONS = {
    [0x00] = "asked for by the application",
    [0x02] = "error in the set-up",
    [0x03] = "wrong authentication",
    [0x04] = "set-up on an open connection",
    [0x05] = "idle timeout",
    [0x06] = "first bad telegram",
    [0x07] = "second bad telegram",
    [0x1F] = "other fault of the link layer",
    [0x21] = "clock not yet synchronised",
    [0x22] = "clock lost its synchronisation",
    [0x23] = "set-up timeout at the master",
    [0x24] = "set-up timeout at the slave",
    [0x25] = "age not above STTmin",
    [0x26] = "age not below STTmax",
    [0x3F] = "other fault of the time layer",
    [0x40] = "asked for by the application",
}
local safelink, l, safelink_malformed = define("safelink", "Safe Link Layer", {
    { "uint8", "receiver", "Receiver" },
    { "uint8", "sender", "Sender" },
    { "uint8", "dsap", "DSAP", base.HEX },
    { "uint8", "ssap", "SSAP", base.HEX },
    { "uint8", "retry", "FDL retry", base.DEC, NO_YES, 0x01 },
    { "uint8", "sequence_byte", "Low byte of the sequence number" },
    { "uint8", "command", "Command", base.HEX },
    { "uint8", "level", "Safety level" },
    { "bytes", "prefix", "Version prefix" },
    { "uint32", "sequence", "Sequence number" },
    { "uint32", "random", "Random number", base.HEX },
    { "uint16", "idle_timeout", "Idle timeout (ms)" },
    { "uint8", "dual_bus", "Dual bus", base.DEC, NO_YES },
    { "uint32", "authentication", "Authentication number", base.HEX },
    { "uint8", "final", "Final", base.DEC, NO_YES },
    { "uint8", "reason", "Reason", base.HEX, REASONS },
    { "bytes", "text", "Text" },
    { "bytes", "data", "Data" },
    { "bytes", "crc", "CRC" },
})

local MULTICAST, MAX_TELEGRAM, MAX_TEXT = 127, 244, 40
---The safety level and the length of its CRC, by the high two bits of the command.
local LEVELS = { [0] = { 2, 4 }, [2] = { 4, 6 }, [3] = { 0, 0 } }

---Shows `body` as a message of the time layer, or else as plain data.
---@param message Message?
---@param body Range?
---@param tree Tree the link layer's
---@param root Tree
---@return string summary
local function payload(message, body, tree, root)
    if message and size(body) >= message.least and size(body) <= message.most then
        local layer = root:add(safetime, body):append_text(", " .. message.name)
        return message.name .. ", " .. message.show(body, layer)
    elseif body then
        tree:add(l.data, body)
    end
    return message and safetime_malformed(tree, message.name .. " of the wrong length") or size(body) .. " bytes"
end

---Each shows a telegram's body, and returns its summary, or nil if the body has the wrong shape.
---@alias Body fun(body: Range?, tree: Tree, root: Tree): string?

---@type Body
local function set_up(body, tree, root)
    if size(body) < 10 then
        return nil
    end
    tree:add_le(l.random, body(0, 4))
    tree:add_le(l.idle_timeout, body(4, 2))
    tree:add(l.prefix, body(6, 3))
    tree:add(l.dual_bus, body(9, 1), body(9, 1):uint() == 1 and 1 or 0)
    return ", " .. payload(CONFIGURATION, part(body, 10, body:len() - 10), tree, root)
end

---@type Body
local function authentication(body, tree)
    return size(body) == 4 and tree:add_le(l.authentication, body) and "" or nil
end

---@type Body
local function disconnect(body, tree)
    if size(body) < 2 or size(body) > 2 + MAX_TEXT or body(0, 1):uint() > 1 then
        return nil
    end
    local is_final, reason, text = body(0, 1):uint() == 0, body(1, 1), part(body, 2, body:len() - 2)
    tree:add(l.final, body(0, 1), is_final and 1 or 0)
    tree:add(l.reason, reason)
    if text then
        tree:add(l.text, text):append_text(' "' .. text:raw():gsub("[^ -~]", ".") .. '"')
    end
    return (is_final and ", final, " or ", non-final, ") .. (REASONS[reason:uint()] or "reason " .. reason:uint())
end

---By the low six bits of the command.
---@type table<integer, [string, Body]>
local TELEGRAMS = {
    [0x00] = { "Connect Request", set_up },
    [0x02] = { "Connect Confirm", set_up },
    [0x03] = { "Authentication", authentication },
    [0x04] = { "Authentication Acknowledgement", authentication },
    [0x05] = { "Disconnect", disconnect },
    [0x06] = { "Idle", function(body) return not body and "" or nil end },
}

---@param telegram Range
---@param tree Tree
---@param root Tree
---@return string summary
local function point_to_point(telegram, tree, root)
    local length = telegram:len()
    local level = length >= 2 and LEVELS[telegram(1, 1):bitfield(0, 2)]
    if not level or length < 2 + level[2] then
        return safelink_malformed(tree, "too short, or of no safety level")
    end
    local command, crc_length = telegram(1, 1), level[2]
    local code, body = command:bitfield(2, 6), part(telegram, 2, length - 2 - crc_length)
    tree:add(l.sequence_byte, telegram(0, 1))
    tree:add(l.command, command)
    tree:add(l.level, command, level[1])

    local known, summary = TELEGRAMS[code]
    if known then
        local details = known[2](body, tree, root)
        summary = details and known[1] .. details or safelink_malformed(tree, known[1] .. " with a wrong body")
    elseif code == 0x09 or code >= 0x0E then
        summary = payload(CONNECTION_MESSAGES[code], body, tree, root)
    else
        summary = safelink_malformed(tree, "an unused command")
    end
    if crc_length > 0 then
        tree:add(l.crc, telegram(length - crc_length, crc_length))
    end
    return "SL" .. level[1] .. " " .. summary
end

---@param telegram Range
---@param tree Tree
---@param root Tree
---@return string summary
local function multicast(telegram, tree, root)
    local length = telegram:len()
    if length < 14 then
        return safelink_malformed(tree, "too short for a multicast telegram")
    end
    tree:add(l.prefix, telegram(0, 3))
    tree:add(l.command, telegram(3, 1))
    tree:add_le(l.sequence, telegram(4, 4))
    local summary = payload(MULTICAST_MESSAGES[telegram(3, 1):uint()], part(telegram, 8, length - 14), tree, root)
    tree:add(l.crc, telegram(length - 6, 6))
    return summary
end

register(safelink, "Safe Time", wtap.USER2, function(packet, tree, info, root)
    if packet:len() < 5 then
        return safelink_malformed(tree, "too short for the addresses")
    end
    for offset, field in ipairs({ l.receiver, l.sender, l.dsap, l.ssap, l.retry }) do
        tree:add(field, packet(offset - 1, 1))
    end
    local receiver, telegram = packet(0, 1):uint(), part(packet, 5, packet:len() - 5)
    info.cols.src = tostring(packet(1, 1):uint())
    info.cols.dst = receiver == MULTICAST and "multicast" or tostring(receiver)
    if not telegram or telegram:len() > MAX_TELEGRAM then
        return safelink_malformed(tree, "no telegram has this length")
    end
    return (receiver == MULTICAST and multicast or point_to_point)(telegram, tree, root)
end)
