-- KEYS: the record, and the receipt of this change.
-- ARGV: the receipt's life in milliseconds, then triples of operation, field
-- and value, with the expectations first.
-- Returns "applied" or "conflict". A repeat gets the first answer, and does nothing.
local record, receipt = KEYS[1], KEYS[2]

local function apply()
  for i = 2, #ARGV, 3 do
    local operation, field, value = ARGV[i], ARGV[i + 1], ARGV[i + 2]
    if operation == 'absent' then
      if redis.call('HEXISTS', record, field) == 1 then return 'conflict' end
    elseif operation == 'equal' then
      if redis.call('HGET', record, field) ~= value then return 'conflict' end
    elseif operation == 'delete' then
      redis.call('HDEL', record, field)
    else
      redis.call('HSET', record, field, value)
    end
  end
  return 'applied'
end

local outcome = redis.call('GET', receipt)
if not outcome then
  outcome = apply()
  redis.call('SET', receipt, outcome, 'PX', ARGV[1])
end
return outcome
