version: "2"
run:
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gocritic
    - misspell
    - nilerr
    - revive
    - unconvert
    - unparam
  settings:
    depguard:
      # Imports run one way: see docs/internals/architecture.md.
      rules:
        sys:
          files: ["**/internal/sys/**", "**/pkt/*.go", "**/bundle/*.go", "**/spool/*.go", "**/route/*.go", "!$test"]
          deny:
            - pkg: github.com/fnsrelay/fnsrelay/internal/format
            - pkg: github.com/fnsrelay/fnsrelay/internal/replica
            - pkg: github.com/fnsrelay/fnsrelay/internal/mail
            - pkg: github.com/fnsrelay/fnsrelay/internal/view
            - pkg: github.com/fnsrelay/fnsrelay/internal/node
            - pkg: github.com/fnsrelay/fnsrelay/internal/tool
            - pkg: github.com/fnsrelay/fnsrelay/internal/test
        format:
          files: ["**/internal/format/**", "!$test"]
          deny:
            - pkg: github.com/fnsrelay/fnsrelay/internal/replica
            - pkg: github.com/fnsrelay/fnsrelay/internal/mail
            - pkg: github.com/fnsrelay/fnsrelay/internal/view
            - pkg: github.com/fnsrelay/fnsrelay/internal/node
            - pkg: github.com/fnsrelay/fnsrelay/internal/tool
            - pkg: github.com/fnsrelay/fnsrelay/internal/test
        replica:
          files: ["**/internal/replica/**", "!$test"]
          deny:
            - pkg: github.com/fnsrelay/fnsrelay/internal/mail
            - pkg: github.com/fnsrelay/fnsrelay/internal/view
            - pkg: github.com/fnsrelay/fnsrelay/internal/node
            - pkg: github.com/fnsrelay/fnsrelay/internal/tool
            - pkg: github.com/fnsrelay/fnsrelay/internal/test
        mail:
          files: ["**/internal/mail/**", "!$test"]
          deny:
            - pkg: github.com/fnsrelay/fnsrelay/internal/view
            - pkg: github.com/fnsrelay/fnsrelay/internal/node
            - pkg: github.com/fnsrelay/fnsrelay/internal/tool
            - pkg: github.com/fnsrelay/fnsrelay/internal/test
        view:
          files: ["**/internal/view/**", "!$test"]
          deny:
            - pkg: github.com/fnsrelay/fnsrelay/internal/node
            - pkg: github.com/fnsrelay/fnsrelay/internal/tool
            - pkg: github.com/fnsrelay/fnsrelay/internal/test
        node:
          files: ["**/internal/node/**", "!$test"]
          deny:
            - pkg: github.com/fnsrelay/fnsrelay/internal/tool
            - pkg: github.com/fnsrelay/fnsrelay/internal/test
        tool:
          files: ["**/internal/tool/**", "!$test"]
          deny:
            - pkg: github.com/fnsrelay/fnsrelay/internal/test
        content-free:
          files: ["**/internal/replica/change/**", "**/internal/replica/store/**", "**/internal/mail/wire/**", "**/internal/mail/netmail/**", "**/internal/mail/pack/**", "**/internal/mail/reconcile/**", "!$test"]
          deny:
            - pkg: github.com/fnsrelay/fnsrelay/internal/format/fnsl
            - pkg: github.com/fnsrelay/fnsrelay/internal/format/publisher
            - pkg: github.com/fnsrelay/fnsrelay/internal/replica/record
            - pkg: github.com/fnsrelay/fnsrelay/internal/replica/intake
            - pkg: github.com/fnsrelay/fnsrelay/internal/replica/mirror
            - pkg: github.com/fnsrelay/fnsrelay/internal/replica/source
            - pkg: github.com/fnsrelay/fnsrelay/internal/mail/toss
            - pkg: github.com/fnsrelay/fnsrelay/internal/mail/receipt
  exclusions:
    presets:
      - std-error-handling
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
