# Example Prometheus rules for fnsrelay. They expect the scrape job to be
# called "fnsrelay". Lengthen the times for links that call rarely or are
# carried by hand.
groups:
  - name: fnsrelay
    rules:
      - alert: FnsrelayDown
        expr: up{job="fnsrelay"} == 0 or fnsrelay_report_ok == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is stopped or cannot report on itself"
          description: Read its log with "journalctl -u fnsrelay".

      - alert: FnsrelayMirrorStalled
        expr: fnsrelay_mirror_stalled == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to {{ $labels.mirror }}"
          description: The directory may be full, read-only or unmounted. It catches up once mended.

      - alert: FnsrelayLinkBehind
        expr: fnsrelay_link_oldest_unsent_seconds > 900
        labels: {severity: critical}
        annotations:
          summary: "A change has waited {{ $value | humanizeDuration }} to go from {{ $labels.instance }} to {{ $labels.link }}"
          description: Run "fnsrelay status" for the link's last error.

      - alert: FnsrelayLinkDown
        expr: fnsrelay_link_state{state="down"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.link }}"
          description: Run "fnsrelay status" for the link's last error.

      - alert: FnsrelayDigestsDiffer
        expr: fnsrelay_link_disagrees == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} and {{ $labels.link }} hold different records"
          description: Run "fnsrelay reconcile", and check that both trust the same keys.

      - alert: FnsrelayNotInStep
        expr: fnsrelay_in_step == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not in step"
          description: Run "fnsrelay status" for the reasons.

      - alert: FnsrelaySourceNeedsAttention
        expr: fnsrelay_source_failing == 1 or fnsrelay_source_needs_confirmation == 1 or fnsrelay_source_refused_files > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not published all of {{ $labels.source }}"
          description: Run "fnsrelay status" for the reason.

      - alert: FnsrelayRefusals
        expr: increase(fnsrelay_changes_total{outcome="refused"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused records in the last hour"
          description: Run "fnsrelay bad" to see which, from where and why.

      - alert: FnsrelayFailedLogins
        expr: increase(fnsrelay_failed_logins_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} turned callers away in the last hour"
          description: Its log names them. A link may have the wrong password or key.

      - alert: FnsrelayRecordsExpire
        expr: fnsrelay_expiring_records + fnsrelay_expired_records > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} records on {{ $labels.instance }} have expired or soon will"
          description: Renew them with "fnsrelay sign" and publish them again.
