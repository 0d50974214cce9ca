version: "2"

run:
  relative-path-mode: cfg
  allow-parallel-runners: true

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/mcptt/mcptt]

linters:
  default: none
  enable:
    - depguard
    - errcheck
    - errorlint
    - exhaustive
    - gocritic
    - govet
    - ineffassign
    - misspell
    - nolintlint
    - revive
    - staticcheck
    - unconvert
    - unused

  exclusions:
    rules:
      - linters: [errcheck]
        text: 'Error return value of `(.*\.)?(Close|Fprint(f|ln)?)` is not checked'

  settings:
    exhaustive:
      default-signifies-exhaustive: true
    govet:
      enable: [nilness, unusedwrite]
    misspell:
      locale: UK
      # Spelt so by SIP, HTTP, 3GPP, Go or terminals.
      ignore-rules: [authorization, authorizations, authorized, unauthorized, canceled, color, dialog, dialogs, serialize]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: blank-imports
        - name: context-as-argument
          arguments: [{allow-types-before: "*testing.T,*testing.B,testing.TB"}]
        - name: context-keys-type
        - name: dot-imports
        - name: error-naming
        - name: error-return
        - name: error-strings
        - name: errorf
        - name: exported
          arguments: [disable-stuttering-check]
        - name: increment-decrement
        - name: indent-error-flow
        - name: package-comments
        - name: range
        - name: receiver-naming
        - name: superfluous-else
        - name: time-naming
        - name: unexported-return
        - name: unreachable-code
        - name: unused-parameter
        - name: var-declaration
        - name: var-naming

    # Imports point one way: cmd and internal/cli, then services and client, then internal.
    depguard:
      rules:
        below-commands:
          list-mode: lax
          files: ["${config-path}/services/**", "${config-path}/client/**", "${config-path}/internal/**", "!${config-path}/internal/cli/**"]
          deny:
            - {pkg: github.com/mcptt/mcptt/cmd, desc: only commands import commands}
            - {pkg: github.com/mcptt/mcptt/internal/cli/, desc: only commands import commands}
            - {pkg: github.com/mcptt/mcptt/internal/cli$, desc: only commands import commands}
        internal:
          list-mode: lax
          files: ["${config-path}/internal/**", "!${config-path}/internal/cli/**"]
          deny:
            - {pkg: github.com/mcptt/mcptt/services, desc: shared code imports no service}
            - {pkg: github.com/mcptt/mcptt/client, desc: shared code does not import the client}
        client:
          list-mode: lax
          files: ["${config-path}/client/**"]
          deny:
            - {pkg: github.com/mcptt/mcptt/services, desc: the client imports no service}
        services:
          list-mode: lax
          files: ["${config-path}/services/**"]
          deny:
            - {pkg: github.com/mcptt/mcptt/client, desc: a service does not import the client}
        participating:
          list-mode: lax
          files: ["${config-path}/services/participating/**"]
          allow: [github.com/mcptt/mcptt/services/participating]
          deny:
            - {pkg: github.com/mcptt/mcptt/services, desc: no service imports another}
        controlling:
          list-mode: lax
          files: ["${config-path}/services/controlling/**"]
          allow: [github.com/mcptt/mcptt/services/controlling]
          deny:
            - {pkg: github.com/mcptt/mcptt/services, desc: no service imports another}
        non-controlling:
          list-mode: lax
          files: ["${config-path}/services/non-controlling/**"]
          allow: [github.com/mcptt/mcptt/services/non-controlling]
          deny:
            - {pkg: github.com/mcptt/mcptt/services, desc: no service imports another}
        gms-adapter:
          list-mode: lax
          files: ["${config-path}/services/gms-adapter/**"]
          allow: [github.com/mcptt/mcptt/services/gms-adapter]
          deny:
            - {pkg: github.com/mcptt/mcptt/services, desc: no service imports another}
        sipgo:
          list-mode: lax
          files: ["$all", "!${config-path}/internal/wire/sipmsg/**"]
          deny:
            - {pkg: github.com/emiago/sipgo, desc: use internal/wire/sipmsg}
        pion-sdp:
          list-mode: lax
          files: ["$all", "!${config-path}/internal/wire/sdp/**"]
          deny:
            - {pkg: github.com/pion/sdp, desc: use internal/wire/sdp}
        go-redis:
          list-mode: lax
          files: ["$all", "!${config-path}/internal/state/store/redisstore/**"]
          deny:
            - {pkg: github.com/redis/go-redis, desc: use internal/state/store}
        floor:
          list-mode: lax
          files: ["${config-path}/internal/floor/**", "!$test"]
          allow: [net/netip]
          deny:
            - {pkg: net, desc: the floor machines do no I/O}
            - {pkg: os, desc: the floor machines do no I/O}
            - {pkg: github.com/mcptt/mcptt/internal/state/store, desc: the floor machines do no I/O}
            - {pkg: github.com/mcptt/mcptt/internal/runtime/bus, desc: the floor machines do no I/O}
