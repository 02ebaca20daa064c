<!-- Carries the installer of the release that status.xml announces. sign fills
     BINARY from the file beside this draft that FILE-NAME names; the one here
     is a line of text, to be replaced. Needs the root key. -->
<RECORD NETWORK="demo" TTL="0">
<UPDATE PLAYER-PLATFORM="device1-os4" PLAYER-VERSION="1.1.0.0" FILE-NAME="installer.txt">
<BINARY/>
</UPDATE>
</RECORD>
