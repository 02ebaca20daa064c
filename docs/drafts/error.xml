<!-- The answer for an address that does not exist. For a lookup program, copy it
     for 700 (bad request), 701 (unknown client) and 703 (unknown network) too.
     Needs the network key. -->
<RECORD NETWORK="demo" TTL="0">
<ERROR ERROR-CODE="704"/>
</RECORD>
