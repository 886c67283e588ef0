mod alert;
mod call;
mod room;
mod turn;
