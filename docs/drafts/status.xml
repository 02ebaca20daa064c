<!-- Announces the latest Frogans Player for one platform, and lists the older
     releases that may still be used. Needs the root key. -->
<RECORD NETWORK="demo" TTL="1440">
<STATUS PLAYER-PLATFORM="device1-os4" UPDATE-PLAYER-VERSION="1.1.0.0"
  UPDATE-DIRECTORY-HTTP="http://a.example.com/fns/"
  UPDATE-DIRECTORY-B-HTTP="http://b.example.com/fns/"
  UPDATE-WEBSITE-INFO="https://www.example.com/player"
  UPDATE-WEBSITE-HELP="https://www.example.com/help">
<PLAYER PLAYER-VERSION="1.0.0.0" SUGGEST-UPDATE="ON"/>
</STATUS>
</RECORD>
