"""A token bucket."""


class Bucket:
    def __init__(self, burst: float, per_second: float) -> None:
        self._burst, self._per_second = burst, per_second
        self._tokens, self._counted_at = burst, float("-inf")

    def take(self, now: float, tokens: float = 1) -> bool:
        self._tokens = min(self._burst, self._tokens + (now - self._counted_at) * self._per_second)
        self._counted_at = now
        if self._tokens < tokens:
            return False
        self._tokens -= tokens
        return True
