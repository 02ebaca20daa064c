# The steps of docs/how-to/set-keys.md, on two nodes.
list_keys() {
    for node in a b; do
        sed -i.bak "s|^keys *=.*|keys = [$1]|" $node/fnsrelay.toml
        fnsrelay --config $node/fnsrelay.toml reload
    done
}

mkdir try && cd try && mkdir public
echo 'Spring prices' > public/index.html
fnsrelay keygen publisher old
fnsrelay --config a/fnsrelay.toml init --set shop --set-key old.pub.pem --listen 127.0.0.1:24554
fnsrelay --config a/fnsrelay.toml run 2> a.log & a=$!
until grep -q ready a.log; do sleep 0.1; done
fnsrelay --config a/fnsrelay.toml invite b | fnsrelay --config b/fnsrelay.toml join - --set shop=b/www/shop
fnsrelay --config b/fnsrelay.toml run 2> b.log & b=$!
until grep -q connected a.log; do sleep 0.1; done
fnsrelay --config a/fnsrelay.toml release shop public --key old.pem --wait

# A planned change.
fnsrelay keygen publisher new
list_keys '"../old.pub.pem", "../new.pub.pem"'
fnsrelay --config a/fnsrelay.toml release shop public --key new.pem --wait
list_keys '"../new.pub.pem"'
grep Spring b/www/shop/index.html

# A theft.
mkdir defaced && echo 'Defaced' > defaced/index.html
fnsrelay --config a/fnsrelay.toml release shop defaced --key new.pem --wait
fnsrelay keygen publisher next
list_keys '"../next.pub.pem"'
fnsrelay --config a/fnsrelay.toml release shop public --key next.pem --force --wait
kill $a $b; wait
