-- The arguments are the size of the request's body, and how many different queries to send.
-- The last line of output is JSON.
function init(args)
  local size, keys = tonumber(args[1]), tonumber(args[2])
  if size > 0 then
    wrk.method = "POST"
    wrk.body = string.rep("x", size)
  end
  if keys > 0 then
    local before, after = wrk.format(nil, wrk.path .. "?KEY"):match("(.*)KEY(.*)")
    request = function() return before .. math.random(keys) .. after end
  end
end

function done(summary, latency)
  local e = summary.errors
  print(string.format(
    '{"requests": %d, "bytes": %d, "microseconds": %d, "p50": %d, "p99": %d, "failed": %d}',
    summary.requests, summary.bytes, summary.duration, latency:percentile(50),
    latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
