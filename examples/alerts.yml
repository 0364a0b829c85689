# Prometheus alerting rules. The thresholds are starting points: set them from your own traffic.
groups:
  - name: matcher
    rules:
      - alert: MatcherDown
        expr: up{job="matcher"} == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"

      - alert: MatcherNotServing
        expr: matcher_serving == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot use its journal; check its disk and its log"

      - alert: MatcherMarketUnavailable
        expr: matcher_market_available == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.market }} cannot be served; the server's log says why"

      - alert: MatcherMemoryLow
        expr: matcher_memory_share > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} will refuse arrivals at 60% of its memory budget"

      - alert: MatcherOverloaded
        expr: sum by (instance) (rate(matcher_refusals_total{code="RESOURCE_EXHAUSTED"}[5m])) > 0.1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} is at a limit; its refusals name which"

      - alert: MatcherSlowDecisions
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (
            rate(matcher_call_seconds_bucket{method=~"Arrive|ArriveStream"}[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "1% of arrivals on {{ $labels.instance }} take over 100 ms"

      - alert: MatcherSlowCommits
        expr: histogram_quantile(0.99, rate(matcher_commit_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "1% of commits on {{ $labels.instance }} take over 50 ms; check its disk"

      - alert: MatcherTokensRefused
        expr: |
          sum by (instance) (
            rate(matcher_refusals_total{code=~"UNAUTHENTICATED|PERMISSION_DENIED"}[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Calls to {{ $labels.instance }} have missing, wrong or too weak tokens"

      - alert: MatcherNoMatches
        expr: |
          rate(matcher_matches_total[15m]) == 0
          and on (instance, market) min by (instance, market) (matcher_waiting_agents) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Both sides of {{ $labels.market }} wait but nobody matches; check its policy"

      - alert: MatcherHighAbandonment
        expr: |
          sum by (market, side) (rate(matcher_abandonments_total[30m]))
          / sum by (market, side) (rate(matcher_arrivals_total[30m])) > 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Most {{ $labels.side }}s leave {{ $labels.market }} unmatched; calibrate it again"
