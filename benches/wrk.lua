-- Prints wrk's figures as JSON. With a count as its argument, asks uniformly for that many generated identities.
function init(args)
  local count = tonumber(args[1])
  if not count then return end
  math.randomseed(1056)
  local form = "GET /1.0/identifiers/did:ethr:eip155:8453:0x%08x%032x HTTP/1.1\r\nHost: bench\r\n\r\n"
  request = function()
    local number = math.random(count) - 1
    return form:format(number * 2654435761 % 2 ^ 32, number)
  end
end

function done(summary, latency)
  local errors = summary.errors
  print(('{"requests":%d,"micros":%d,"p99Micros":%d,"refused":%d,"broken":%d}'):format(
    summary.requests, summary.duration, latency:percentile(99), errors.status,
    errors.connect + errors.read + errors.write + errors.timeout))
end
