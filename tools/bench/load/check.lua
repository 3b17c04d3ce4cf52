-- Arguments: the expected body, and the number of replies to stop at (0 for no limit).
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  expected, limit, replies, wrong = args[1], tonumber(args[2]), 0, 0
  io.stderr:write("started\n")
end

function response(status, headers, body)
  replies = replies + 1
  if status ~= 200 or body ~= expected then wrong = wrong + 1 end
  if replies == limit then
    wrk.thread:stop()
    io.stderr:write("reached\n")
  end
end

function done(summary)
  local errors = summary.errors
  local failed = threads[1]:get("wrong") + errors.connect + errors.read + errors.write + errors.timeout
  -- os.clock() is the CPU time of the whole process.
  local format = '{"replies":%d,"failed":%d,"seconds":%f,"cpuSeconds":%f}\n'
  io.write(format:format(summary.requests, failed, summary.duration / 1e6, os.clock()))
end
