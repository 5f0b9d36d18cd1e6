-- Shows RJE, NETRJS, RFC 114 and the ARPANET's NCP in Wireshark. Made by `rjescope wireshark`.
--
-- This file knows no protocol. It hands each frame to rjescope, and shows the lines that come back.

local VERSION = "@VERSION@"
local PROGRAM = "@PROGRAM@"
local ADVICE = "To set the plugin up again, run `rjescope wireshark --install`."

-- A request always fits in the FIFO, so writing never waits for a child that is dead.
local MAX_PART = 8000
local MAX_INFOS = 32

-- This text is all that a shell ever parses.
local CHILD = [==[
@CHILD@]==]

---------------------------------------------------------------------------------------------------
-- Protocols and fields

local TYPES = {
    group = { make = ProtoField.none },
    text = { make = ProtoField.string, read = function(text) return (text:gsub("\1", "\n")) end },
    count = { make = ProtoField.uint64, read = UInt64.new },
    flag = { make = ProtoField.bool, read = function(text) return text == "1" end },
    frame = { make = ProtoField.framenum, read = tonumber },
    time = {
        make = ProtoField.relative_time,
        read = function(text)
            local seconds, nanos = text:match("(%S+) (%S+)")
            return NSTime.new(tonumber(seconds), tonumber(nanos))
        end,
    },
}

local protocols, fields_of, fields, readers = {}, {}, {}, {}

local function protocol(name, title)
    protocols[name] = Proto(name, title)
    fields_of[name] = {}
end

local function field(protocol_name, name, kind, title)
    fields[name] = TYPES[kind].make(name, title)
    readers[name] = TYPES[kind].read
    table.insert(fields_of[protocol_name], fields[name])
end

-- @DECLARATIONS@

for name, list in pairs(fields_of) do
    protocols[name].fields = list
end

local plugin = protocols.rjescope
plugin.prefs.program = Pref.string("Program", PROGRAM, "The path of rjescope")
plugin.prefs.options = Pref.string("Options", "",
    "Any of --decode-as, --charset, --host, --allow and --show-secrets, as on the command line")

local function finding(name, title, severity)
    return ProtoExpert.new("rjescope." .. name, title, expert.group.PROTOCOL, severity)
end

local experts = {
    error = finding("error", "Breaks the RFC", expert.severity.ERROR),
    warning = finding("warning", "May break the RFC", expert.severity.WARN),
    note = finding("note", "Is unusual", expert.severity.NOTE),
}
plugin.experts = { experts.error, experts.warning, experts.note }

---------------------------------------------------------------------------------------------------
-- The child process. There is one for each capture, from its first frame on.

local requests, answers
local has_failed, has_warned = false, false

local function stop()
    if requests then
        -- A later child of Wireshark may have inherited the FIFO, so closing it is not enough.
        requests:write("quit\n")
        requests:close()
    end
    if answers then
        answers:close()
    end
    requests, answers = nil, nil
end

local function report(text)
    report_failure((text:gsub("%c", "?")))
end

-- Gives up on this capture. `line` is what came in place of an answer.
local function fail(line, otherwise)
    local reason = line and line:match("failed (.*)") or otherwise
    has_failed = true
    stop()

    local refusal = line and line:match("^refused (.*)")
    if refusal then
        report("The preference rjescope.options is wrong: " .. refusal)
    else
        report(("rjescope (%s) %s, so its protocols are not shown. %s")
            :format(plugin.prefs.program, reason, ADVICE))
    end
end

local function one_line(text)
    return text:gsub("\n", " ") .. "\n"
end

local function start()
    answers = io.popen(CHILD, "r")
    local line = answers and answers:read("*l")
    local fifo = line and line:match("^fifo (.*)")

    -- We count as a reader too, so writing to a dead child raises no SIGPIPE.
    requests = fifo and io.open(fifo, "r+")
    if not requests then
        return fail(line, "cannot be started")
    end
    requests:write(one_line(plugin.prefs.program), one_line(plugin.prefs.options))
    requests:flush()

    line = answers:read("*l")
    if line ~= "rjescope " .. VERSION then
        fail(line, "is not the version that made this plugin")
    end
end

-- Sends a request, and returns the answer. It returns nil once the child has failed.
local function ask(...)
    if not requests and not has_failed then
        start()
    end
    if has_failed then
        return nil
    end
    requests:write(...)
    requests:flush()

    local line = answers:read("*l")
    local length = line and tonumber(line)
    if length == 0 then
        return ""
    end

    local answer = length and answers:read(length)
    if not answer or #answer < length then
        return fail(line, "has stopped answering")
    end
    return answer
end

local function ask_about(tvb, pinfo, detail)
    if pinfo.visited then
        return ask("again ", detail, " ", pinfo.number, "\n")
    end

    local bytes = tvb:len() > 0 and tvb:raw() or ""
    local sent = 0
    while #bytes - sent > MAX_PART do
        ask("part ", MAX_PART, "\n", bytes:sub(sent + 1, sent + MAX_PART))
        sent = sent + MAX_PART
    end

    local request = ("frame %s %d %.0f %d %d %d %d\n"):format(detail, pinfo.number,
        pinfo.abs_ts * 1e6, pinfo.src_port, pinfo.dst_port, tvb:reported_len(), #bytes - sent)
    return ask(request, bytes:sub(sent + 1))
end

---------------------------------------------------------------------------------------------------
-- Showing an answer. Its first line is the frame's number, and the others have five parts each.

local LINE = "\n(%w+)\t([^\t]*)\t(%-?%d+)\t(%d+)\t([^\n]*)"
local BYTES_LINE = "\nbytes\t(%d+)\t(%-?%d+)\t%d+\t(%x+)"

-- A tab with the bytes of the messages that do not stand in this frame as they are shown.
local function other_bytes(answer, this_frame)
    local pieces = {}
    for frame, position, hex in answer:gmatch(BYTES_LINE) do
        if frame ~= this_frame or position == "-1" then
            pieces[#pieces + 1] = hex
        end
    end
    return #pieces > 0 and ByteArray.new(table.concat(pieces)):tvb("Message bytes") or nil
end

local function add_item(parent, name, range, value)
    local read = readers[name]
    if read then
        return parent:add(fields[name], range, read(value))
    elseif not fields[name] then
        return parent:add(range, name == "" and value or name .. ": " .. value)
    end

    local item = parent:add(fields[name], range)
    return value == "" and item or item:set_text(value)
end

-- Each of these takes the state of the frame that is being shown, and the last four parts of a line.
local show = {}

function show.protocol(view, name, _, _, column)
    view.protocol = name
    local layer = name == "imp" and view.lower or view.upper
    layer.column = column
    view.layer = layer
end

function show.info(view, frame, _, _, text)
    local infos = view.layer.infos
    if #infos < MAX_INFOS then
        infos[#infos + 1] = frame == view.frame and text or ("[frame %s] %s"):format(frame, text)
    end
end

function show.bytes(view, frame, position, length)
    if length == 0 then
        view.source, view.base = view.tvb, 0
    elseif frame == view.frame and position >= 0 then
        view.source, view.base = view.tvb, position
    else
        view.source, view.base = view.tab, view.tab_used
        view.tab_used = view.tab_used + length
    end

    -- A protocol's item lights its first message, and all that follow it in the same tab.
    local root = view.roots[view.protocol]
    if not root then
        local item = view.tree:add(protocols[view.protocol], view.source(view.base, length))
        root = { item = item, source = view.source, base = view.base }
        view.roots[view.protocol] = root
    elseif length > 0 and rawequal(root.source, view.source) and view.base >= root.base then
        root.item:set_len(view.base + length - root.base)
    end
    view.parents[0] = root.item
end

function show.item(view, name, start, length, value, depth)
    local range = view.source(view.base + start, length)
    view.parents[depth] = add_item(view.parents[depth - 1], name, range, value)
end

function show.expert(view, severity, _, _, text)
    local item = view.parents[1] or view.tree
    item:add_proto_expert_info(experts[severity], text)
end

function show.problem(_, _, _, _, text)
    if not has_warned then
        has_warned = true
        report(text)
    end
end

local function show_answer(answer, tvb, pinfo, tree)
    local frame = answer:match("^%d+")
    local view = {
        frame = frame, tvb = tvb, tab = other_bytes(answer, frame), tab_used = 0,
        tree = tree, roots = {}, parents = {},
        lower = { infos = {} }, upper = { infos = {} },
    }

    for kind, name, start, length, value in answer:gmatch(LINE) do
        -- The kind of an item's line is its depth.
        local depth = tonumber(kind)
        show[depth and "item" or kind](view, name, tonumber(start), tonumber(length), value, depth)
    end

    -- The columns name the highest layer, as everywhere in Wireshark.
    local layer = view.upper.column and view.upper or view.lower
    if layer.column then
        pinfo.cols.protocol:clear_fence()
        pinfo.cols.protocol:set(layer.column)
        pinfo.cols.info:clear_fence()
        pinfo.cols.info:set(table.concat(layer.infos, " | "))
    end
end

---------------------------------------------------------------------------------------------------
-- What Wireshark calls

local dissectors = {}

-- Whether the tree is on show, or a filter or a column needs one of our fields.
local function needs_fields(tree)
    for _, dissector in ipairs(dissectors) do
        if tree:referenced(dissector) then
            return true
        end
    end
    return false
end

local function dissect(tvb, pinfo, tree)
    local answer = ask_about(tvb, pinfo, needs_fields(tree) and "full" or "brief")
    if not answer or answer == "" then
        return 0
    end

    show_answer(answer, tvb, pinfo, tree)
    return tvb:len()
end

-- Only the plugin's is ever called. The others serve `needs_fields`.
for _, each in pairs(protocols) do
    each.dissector = dissect
    table.insert(dissectors, each.dissector)
end

-- Wireshark calls this when a capture is opened, closed or dissected anew.
function plugin.init()
    stop()
    has_failed, has_warned = false, false
end

register_postdissector(plugin)
