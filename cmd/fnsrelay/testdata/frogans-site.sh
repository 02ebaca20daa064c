# The steps of docs/how-to/frogans-site.md on two nodes, and then what a Player does.
mkdir -p try/site try/drafts && cp docs/drafts/certificate.xml try/drafts && cd try
cat > site/home.fsdl <<'END'
<?xml version="1.0"?>
<!DOCTYPE FROGANS SYSTEM "http://www.frogans.com/en/doc/fsdl21.dtd">
<FROGANS VERSION="FSDL2.1">
  <SETDRAW RESID="box" FORM="RECT-A"/>
  <CONTENT RESID="box" SIZE="200,100" POS="400,300"/>
</FROGANS>
END
cat > drafts/lookup.xml <<'END'
<RECORD NETWORK="demo" TTL="1440">
<LOOKUP ADDRESS="demo*Shop" ON-LINE="ON" ADULT-FILTER="OFF" ADDRESS-VALIDITY="31-Dec-2099">
<HOST USER-AUTHENTICATION="NO-REQUEST" FROGANS-PROTOCOL="HTTP"
  FROGANS-DIRECTORY-HTTP="http://127.0.0.1:8081/shop/" FROGANS-HOME-SLIDE="/home.fsdl"
  FSDL-VERSION="FSDL2.1" FSDL-ENCODING="UTF-8"/>
<MENU SEND-FRIEND="ON" WEBSITE-LINK="OFF" FROGANS-FAMILY="" FROGANS-GROUP=""/>
</LOOKUP>
</RECORD>
END
fnsrelay keygen root
fnsrelay keygen network
fnsrelay keygen publisher shop
fnsrelay sign --root-key root.pem --network-key network.pem --out signed drafts

fnsrelay --config primary/fnsrelay.toml init --root-key root.pub.pem \
    --set shop --set-key shop.pub.pem --listen 127.0.0.1:24554
fnsrelay --config primary/fnsrelay.toml run 2> primary.log & primary=$!
until grep -q ready primary.log; do sleep 0.1; done
fnsrelay --config primary/fnsrelay.toml invite b |
    fnsrelay --config b/fnsrelay.toml join - --http 127.0.0.1:8080 --set shop=b/sites/shop
cat > nginx.conf <<END
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
    server { listen 127.0.0.1:8081; location /shop/ { root $PWD/b/sites; } }
}
END
nginx -p "$PWD" -c nginx.conf -e stderr & nginx=$!
fnsrelay --config b/fnsrelay.toml run 2> b.log & b=$!
until grep -q connected primary.log; do sleep 0.1; done

fnsrelay --config primary/fnsrelay.toml release shop site --key shop.pem \
    --format fsdl --lookup signed/demo.lookup.shop.fnsl --wait
fnsrelay --config primary/fnsrelay.toml publish --wait signed

mkdir player
for file in demo.certificate.fnc demo.lookup.shop.fnsl; do curl -fsS http://127.0.0.1:8080/$file > player/$file; done
fnsrelay check --root-key root.pub.pem player
attribute() { sed -n "s/.*$1=\"\([^\"]*\)\".*/\1/p" player/demo.lookup.shop.fnsl; }
directory=$(attribute FROGANS-DIRECTORY-HTTP)
curl -fsS --retry 10 --retry-connrefused "${directory%/}$(attribute FROGANS-HOME-SLIDE)" > player/home.fsdl
cmp player/home.fsdl site/home.fsdl
kill $primary $b $nginx; wait
