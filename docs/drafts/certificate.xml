<!-- Tells the Frogans Player the network's key and where its records are.
     sign adds UID, EXPIRATION and the four NETWORK-KEY attributes.
     Put each B directory on another server than its primary.
     On a private IP network, set PRIVATE-NETWORK and PRIVATE-REFERENCE to ON.
     Needs the root key and the network key. -->
<RECORD NETWORK="demo" TTL="1440">
<CERTIFICATE OPERATOR-NAME="Example Inc." OPERATOR-ADDRESS="1 Example Street, Paris"
  LICENSE-TYPE="Intranet" LICENSE-DESCRIPTION="Example network" LICENSE-REF="FNL-000000000001"
  LICENSE-VALIDITY="31-Dec-2099" LICENSE-PROVIDER="Example Inc."
  PRIVATE-NETWORK="OFF" WEBSITE-HELP="https://www.example.com/help"
  ADDRESS-COLOR="#000000" ADDRESS-BGCOLOR="#FFFFFF"
  CERTIFICATE-DIRECTORY-HTTP="http://a.example.com/fns/"
  CERTIFICATE-DIRECTORY-B-HTTP="http://b.example.com/fns/"
  TOPOLOGY-DIRECTORY-HTTP="http://a.example.com/fns/"
  TOPOLOGY-DIRECTORY-B-HTTP="http://b.example.com/fns/"
  PLAYER-REFERENCE-NETWORK="demo" PRIVATE-REFERENCE="OFF"
  STATUS-DIRECTORY-HTTP="http://a.example.com/fns/"
  STATUS-DIRECTORY-B-HTTP="http://b.example.com/fns/"/>
</RECORD>
