# Read by build-deb, which sets the variables and fills dist/stage.
name: fnsrelay
version: ${VERSION}
version_schema: none
arch: ${ARCH}
platform: linux
section: net
priority: optional
maintainer: ${MAINTAINER}
license: MIT
description: |-
  keeps mirrors of directories and of Frogans records in step
  fnsrelay carries signed releases of any directory, and the signed FNSL records
  of a frogans network. Both travel as FidoNet mail, and every node verifies them.
depends:
  - adduser
# For setfacl, which "fnsrelay init" may advise.
recommends:
  - acl
umask: 0o022

contents:
  - src: dist/stage/fnsrelay
    dst: /usr/bin/fnsrelay
    file_info: {mode: 0o755}
  - src: packaging/fnsrelay.service
    dst: /usr/lib/systemd/system/fnsrelay.service
  - src: packaging/fnsrelay-watch@.service
    dst: /usr/lib/systemd/system/fnsrelay-watch@.service
  # fnsrelay.toml itself is left to "fnsrelay init", which overwrites nothing.
  - src: config.example.toml
    dst: /etc/fnsrelay/fnsrelay.example.toml
    type: config
  # For the settings of fnsrelay-watch@.service.
  - dst: /etc/fnsrelay/watch
    type: dir
    file_info: {mode: 0o755}
  - src: dist/stage/man/*.1.gz
    dst: /usr/share/man/man1/
  - src: dist/stage/man/*.5.gz
    dst: /usr/share/man/man5/
  - src: dist/stage/completion.bash
    dst: /usr/share/bash-completion/completions/fnsrelay
  - src: dist/stage/completion.zsh
    dst: /usr/share/zsh/vendor-completions/_fnsrelay
  - src: dist/stage/completion.fish
    dst: /usr/share/fish/vendor_completions.d/fnsrelay.fish
  - src: docs/drafts/*
    dst: /usr/share/fnsrelay/drafts/
  - src: packaging/examples/*
    dst: /usr/share/fnsrelay/examples/
  - src: dist/stage/doc/
    dst: /usr/share/doc/fnsrelay/
    type: tree

scripts:
  postinstall: packaging/deb/postinst
  preremove: packaging/deb/prerm
  postremove: packaging/deb/postrm
