-- wrk's script. It reports in JSON, and its arguments choose what is sent:
--   (none)                the request of the command line
--   pool FILE OFFSET      each line of FILE in turn as the bearer token, from that byte
--   numbered              the path, with a new number after it each time
--   post BODY...          each of these in turn, as JSON
--   refresh TOKEN...      these refresh tokens, and then those that the replies give
local modes = {}

function modes.pool(args)
  local file = assert(io.open(args[2]))
  file:seek("set", tonumber(args[3]))
  wrk.headers.Authorization = "Bearer @"
  local before, after = wrk.format():match("(.*)@(.*)")
  function request()
    local token = file:read() or (file:seek("set") and file:read())
    return before .. token .. after
  end
end

function modes.numbered()
  local sent = 0
  function request()
    sent = sent + 1
    return wrk.format(nil, wrk.path .. sent)
  end
end

function modes.post(args)
  local bodies, sent = { unpack(args, 2) }, 0
  wrk.headers["Content-Type"] = "application/json"
  function request()
    sent = sent + 1
    return wrk.format("POST", nil, nil, bodies[sent % #bodies + 1])
  end
end

function modes.refresh(args)
  local unused = { unpack(args, 2) }
  wrk.headers["Content-Type"] = "application/json"
  function request()
    return wrk.format("POST", nil, nil, '{"token":"' .. table.remove(unused) .. '"}')
  end
  function response(_, _, body)
    unused[#unused + 1] = body:match('"refresh_token":"([^"]+)"')
  end
end

function init(args)
  if args[1] then modes[args[1]](args) end
end

function done(summary)
  local errors = summary.errors
  local broken = errors.connect + errors.read + errors.write + errors.timeout
  local report = '\n{"requests":%d,"microseconds":%d,"refused":%d,"broken":%d}\n'
  io.write(report:format(summary.requests, summary.duration, errors.status, broken))
end
