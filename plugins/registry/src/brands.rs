//! The one list of brands. Each is a module with a function `entry`.

use crate::entry::Entry;

macro_rules! brands {
    ($($brand:ident,)+) => {
        $(mod $brand;)+

        /// The built-in protocols with all that is known about them, in the order in which a probe tries them.
        pub fn entries() -> Vec<Entry> {
            vec![$($brand::entry()),+]
        }
    };
}

brands! {
    jk_rs485,
    pylontech_rs485,
    pace,
    seplos_v2,
    nw,
    pylontech_console,
    jbd,
    daly,
    victron_ble,
    aty,
    vedirect,
    eg4_lifepower,
    jbd_up,
    daren,
    seplos_v3,
    eg4_ll,
    daly_modbus,
    pace_modbus,
    renogy,
    felicity,
    jk,
    litime,
    ej,
    topband,
    ecoworthy,
    tdt,
    humsienk,
    roypow,
    ks,
    cbt,
    neey,
    abc,
    felicity_ble,
    offgridtec,
    lipower,
    vatrer,
    tianpower,
    cbt_vb,
    yuhesen,
    pylontech,
    jk_can,
    dbc,
}
