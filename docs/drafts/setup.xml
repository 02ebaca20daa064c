<!-- Sends a new user to the page that hands out the certificate. A private
     network has no use for it. Needs the root key. -->
<RECORD NETWORK="demo" TTL="0">
<SETUP WEBSITE-SETUP="https://www.example.com/setup.htm" FORWARD-ADDRESS="ON"/>
</RECORD>
