<!-- Lists 1 to 32 lookup servers; load is shared in proportion to capacity.
     The first serves files, the second answers POST requests to "solve".
     Needs the network key. -->
<RECORD NETWORK="demo" TTL="1440">
<TOPOLOGY>
<SERVER LOOKUP-DIRECTORY-HTTP="http://a.example.com/fns/" LOOKUP-PROGRAM="OFF" SERVER-CAPACITY="100"/>
<SERVER LOOKUP-DIRECTORY-HTTP="http://b.example.com/fns/" LOOKUP-PROGRAM="ON" LOOKUP-PROGRAM-NAME="solve" SERVER-CAPACITY="100"/>
</TOPOLOGY>
</RECORD>
