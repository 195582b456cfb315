-- The counts of a fleet. `script.rs` makes the calls, and says what their arguments mean.
-- Times are microseconds on the server's clock, which a Lua number holds exactly.

local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local action, lease = ARGV[1], tonumber(ARGV[2])

-- Some servers would write a large number with an exponent.
local function whole(number)
  return string.format('%.0f', number)
end

local function millis(span)
  return whole(math.floor(span / 1000) + 1)
end

-- A set of places is sorted by when each expires.
local function hold(set, place, span)
  redis.call('ZADD', set, whole(now + span), place)
  redis.call('PEXPIRE', set, millis(lease))
end

local function is_full(set, limit)
  redis.call('ZREMRANGEBYSCORE', set, '-inf', whole(now))
  return limit >= 0 and redis.call('ZCARD', set) >= limit
end

if action == 'renew' or action == 'free' then
  for index, set in ipairs(KEYS) do
    local place = ARGV[2 + math.ceil(index / 2)]
    if action == 'renew' then
      hold(set, place, lease)
    else
      redis.call('ZREM', set, place)
    end
  end
  return 0
end

local all, own, allowance, turned_away = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local enforce, place = ARGV[3] == '1', ARGV[4]
local interval, per = tonumber(ARGV[5]), tonumber(ARGV[6])
local max_all, max_own = tonumber(ARGV[7]), tonumber(ARGV[8])
local kept_for, remembered_for = tonumber(ARGV[9]), tonumber(ARGV[10])
local ROOM, CLIENT_FULL, ROUTE_FULL = 0, 1, 2

-- The same bucket as in `rate.rs`: the key says when the allowance will be full again.
local wait = 0
if per > 0 then
  local refilled_at = math.max(now, tonumber(redis.call('GET', allowance)) or 0) + interval
  wait = math.max(0, refilled_at - now - per)
  if wait == 0 then
    redis.call('SET', allowance, whole(refilled_at), 'PX', millis(refilled_at - now))
  end
end
if place == '' or (wait > 0 and enforce) then
  return {wait, ROOM}
end

local function free(old)
  redis.call('ZREM', own, old)
  return redis.call('ZREM', all, old) == 1
end

for index = 11, #ARGV do
  free(ARGV[index])
end

-- The mark is empty after a refused PATCH, and then names the place that a HEAD has kept.
local mark = action ~= 'request' and redis.call('GET', turned_away)
if action == 'head' and mark ~= '' then
  return {wait, ROOM}
end
local has_kept_place = mark and mark ~= '' and free(mark)

local client_full, route_full = is_full(own, max_own), is_full(all, max_all)
local room = ROOM
if not has_kept_place then
  room = (client_full and CLIENT_FULL) or (route_full and ROUTE_FULL) or ROOM
end
if room ~= ROOM and enforce then
  if action == 'patch' then
    redis.call('SET', turned_away, '', 'PX', millis(remembered_for))
  end
  return {wait, room}
end

local span = lease
if action == 'head' then
  span = kept_for
  redis.call('SET', turned_away, place, 'PX', millis(span))
elseif mark then
  redis.call('DEL', turned_away)
end
hold(all, place, span)
hold(own, place, span)
return {wait, room}
